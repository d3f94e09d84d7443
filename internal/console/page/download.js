// This module downloads a file, or a folder as a zip archive.

import { extensionOf } from "./format.js";
import { runTransfer } from "./transfers.js";
import { create } from "./ui.js";

/** @import {Bytes} from "./bytes.js" */
/** @import {Entry, Files} from "./engine.js" */
/** @import {Transfer} from "./transfers.js" */

/**
 * An Item is a file or a folder to download. Its path starts with the name that the person has chosen.
 * @typedef {Entry & {path: string, content?: Blob}} Item
 */

/** The browser has this long to start saving a download. */
const BLOB_LIFETIME_MS = 60_000;

/** File systems take names of 255 bytes, and a browser adds to a name while it saves, as in " (1).crdownload". */
const LONGEST_NAME_BYTES = 230;
const LONGEST_EXTENSION = 16;

/** A zip archive cannot hold an earlier date. */
const EARLIEST_ZIP_TIME = new Date(1980, 0, 1).getTime();

/**
 * Downloads what a name leads to, and hands it to the browser to save. An archive lacks the files that have failed, and the error
 * names them.
 * @param {Files} files
 * @param {string} folder ends with a slash.
 * @param {string} name
 * @returns {Promise<void>}
 */
export function download(files, folder, name) {
	return runTransfer(name, "download", async (transfer) => {
		const top = { ...(await follow(files, folder + name)), path: name };
		/** @type {Item[]} */
		const items = top.folder ? await walk(files, folder, top, transfer) : [top];
		const plainFiles = items.filter((item) => !item.folder);
		await transfer.moveAll(plainFiles, async (item, progress) => {
			item.content = await downloadBlob(files, folder + item.path, progress);
		});
		transfer.throwIfCancelled();
		const blob = top.folder ? await zip(items) : items[0].content;
		transfer.throwIfCancelled();
		if (blob) {
			save(blob, top.folder ? `${name}.zip` : name);
		}
	});
}

/**
 * @param {Files} files
 * @param {string} path
 * @returns {Promise<Entry>}
 */
async function follow(files, path) {
	const entry = await files.stat(path);
	if (!entry) {
		throw new Error("it is gone, or is a link that leads nowhere");
	}
	return entry;
}

/**
 * Lists a folder and all that is in it. A link to a file counts as that file. A link to a folder is left out, since it could lead
 * in a circle.
 * @param {Files} files
 * @param {string} base is the folder that top is in.
 * @param {Item} top
 * @param {Transfer} transfer
 * @returns {Promise<Item[]>}
 */
async function walk(files, base, top, transfer) {
	const items = [top];
	/**
	 * @param {Entry} entry
	 * @param {string} path
	 */
	async function add(entry, path) {
		if (entry.name.includes("\\")) {
			throw new Error("on Windows, a backslash in an archive could lead out of its folder");
		}
		const target = entry.link ? await follow(files, base + path) : entry;
		if (entry.link && target.folder) {
			throw new Error("it is a link to a folder");
		}
		items.push({ ...target, path });
	}

	// The loop also visits the items that it adds.
	for (const { folder, path } of items) {
		if (!folder) {
			continue;
		}
		await transfer.attempt(path, async () => {
			for (const entry of JSON.parse(await files.list(base + path))) {
				const childPath = `${path}/${entry.name}`;
				await transfer.attempt(childPath, () => add(entry, childPath));
			}
		});
	}
	return items;
}

/**
 * Streams a file into a blob, which the browser keeps on disk once it is large.
 * @param {Files} files
 * @param {string} path
 * @param {(byteCount: number) => void} progress
 * @returns {Promise<Blob>}
 */
async function downloadBlob(files, path, progress) {
	const pipe = new TransformStream();
	const writer = pipe.writable.getWriter();
	const sink = {
		/** @param {Bytes} bytes */
		async write(bytes) {
			progress(bytes.length);
			await writer.write(bytes);
		},
	};
	const response = new Response(pipe.readable, { headers: { "Content-Type": "application/octet-stream" } });
	const reading = response.blob();
	const writing = files.download(path, sink).finally(() => writer.close());
	const [blob] = await Promise.all([reading, writing]);
	return blob;
}

/**
 * Packs the folders, and the files that have their content.
 * @param {Item[]} items
 * @returns {Promise<Blob>}
 */
async function zip(items) {
	const { downloadZip } = await import("client-zip");
	const members = items.flatMap(({ path, folder, content, mode, time }) => {
		const member = { name: path, mode: mode & 0o777, lastModified: new Date(Math.max(time, EARLIEST_ZIP_TIME)) };
		if (folder) {
			return [member];
		}
		return content ? [{ ...member, input: content }] : [];
	});
	return downloadZip(members).blob();
}

/**
 * @param {Blob} blob
 * @param {string} name
 */
function save(blob, name) {
	const link = create("a", { href: URL.createObjectURL(blob), download: shorten(name) });
	link.click();
	setTimeout(() => URL.revokeObjectURL(link.href), BLOB_LIFETIME_MS);
}

/**
 * Cuts a name that is too long to be saved, between two characters, and keeps its extension.
 * @param {string} name
 * @returns {string}
 */
function shorten(name) {
	const encoder = new TextEncoder();
	const ending = extensionOf(name);
	const extension = ending.length <= LONGEST_EXTENSION ? ending : "";
	const stem = name.slice(0, name.length - extension.length);
	const room = new Uint8Array(LONGEST_NAME_BYTES - encoder.encode(extension).length);
	const { read } = encoder.encodeInto(stem, room);
	return stem.slice(0, read) + extension;
}
