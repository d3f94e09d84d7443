// This module uploads files and folders.

import { askToConfirm } from "./dialog.js";
import { runTransfer } from "./transfers.js";
import { ignoreError } from "./ui.js";

/** @import {Entry, Files, Source} from "./engine.js" */
/** @import {Leftovers} from "./leftovers.js" */
/** @import {LocalItem} from "./localfiles.js" */
/** @import {Transfer} from "./transfers.js" */

/** @typedef {{files: Files, leftovers: Leftovers, folder: string}} Destination Its folder ends with a slash. */

// A file is read in blocks, and the engine takes each in chunks, by which the progress is counted.
const BLOCK_SIZE = 2 << 20;
const CHUNK_SIZE = 128 << 10;

/**
 * Uploads items, after asking about each name that is taken. If some fail, the rest go on, and the error names them.
 * @param {Destination} to
 * @param {LocalItem[]} items
 * @returns {Promise<void>}
 */
export async function upload(to, items) {
	/** @type {Entry[]} */
	const present = JSON.parse(await to.files.list(to.folder));
	const taken = new Set(present.map((entry) => entry.name));
	/** @type {Set<string>} */
	const wanted = new Set();
	for (const { path, file } of items.filter((item) => item.path === topName(item.path))) {
		const question = file ? `Replace ${path}?` : `Add to ${path}, and replace its files that have the same names?`;
		if (!taken.has(path) || (await askToConfirm(question, "Replace"))) {
			wanted.add(path);
		}
	}
	if (wanted.size === 0) {
		return;
	}
	const label = wanted.size === 1 ? [...wanted][0] : `${wanted.size} items`;
	const chosen = items.filter((item) => wanted.has(topName(item.path)));
	await runTransfer(label, "upload", async (transfer) => {
		await transfer.moveAll(await makeFolders(to, chosen, transfer), async ({ path, file }, progress) => {
			const old = taken.has(topName(path)) ? await to.files.stat(to.folder + path) : undefined;
			await uploadFile(to, to.folder + path, old, fileSource(file, progress));
		});
	});
}

/**
 * @param {string} path
 * @returns {string}
 */
function topName(path) {
	return path.split("/", 1)[0];
}

/**
 * Makes the folders that are missing, and returns the files whose folders are there.
 * @param {Destination} to
 * @param {LocalItem[]} items
 * @param {Transfer} transfer
 * @returns {Promise<{path: string, file: File, size: number}[]>}
 */
async function makeFolders({ files, folder }, items, transfer) {
	const made = new Set([""]);
	const ready = [];
	for (const { path, file, error } of items) {
		const parent = path.slice(0, path.lastIndexOf("/") + 1);
		if (!made.has(parent)) {
			continue;
		}
		if (file) {
			ready.push({ path, file, size: file.size });
		} else if (await transfer.attempt(path, () => (error ? Promise.reject(error) : ensureFolder(files, folder + path)))) {
			made.add(`${path}/`);
		}
	}
	return ready;
}

/**
 * @param {Files} files
 * @param {string} path
 * @returns {Promise<void>}
 */
async function ensureFolder(files, path) {
	try {
		await files.makeFolder(path);
	} catch (error) {
		const present = await files.stat(path);
		if (!present?.folder) {
			throw present ? new Error("a file has that name") : error;
		}
	}
}

/**
 * Writes under a temporary name first, so that a failure neither leaves half a file nor loses the old one.
 * @param {Destination} to
 * @param {string} name is the whole path.
 * @param {Entry | undefined} old is what is to be replaced.
 * @param {Source} source
 * @returns {Promise<void>}
 */
async function uploadFile({ files, leftovers }, name, old, source) {
	if (old?.folder || old?.special) {
		throw new Error("only a file can be replaced");
	}
	// If the name is a symbolic link, the file that it leads to is replaced.
	const path = old ? await files.resolve(name) : name;
	await leftovers.withTemporary(path, async (temporary) => {
		const defaultMode = await files.upload(temporary, source);
		if (old) {
			await files.replace(temporary, path);
		} else {
			await files.setMode(temporary, defaultMode);
			await files.rename(temporary, path);
		}
	});
}

/**
 * Returns a source that reads one block ahead.
 * @param {File} file
 * @param {(byteCount: number) => void} progress
 * @returns {Source}
 */
function fileSource(file, progress) {
	let offset = 0;
	function readBlock() {
		const reading = file.slice(offset, offset + BLOCK_SIZE).arrayBuffer();
		offset += BLOCK_SIZE;
		// The error is thrown when the block is needed, which may be never.
		reading.catch(ignoreError);
		return reading;
	}

	let next = readBlock();
	let unread = new Uint8Array();
	return {
		async read() {
			if (unread.length === 0) {
				unread = new Uint8Array(await next);
				next = readBlock();
			}
			const chunk = unread.subarray(0, CHUNK_SIZE);
			unread = unread.subarray(chunk.length);
			progress(chunk.length);
			return chunk.length > 0 ? chunk : undefined;
		},
	};
}
