// This module uploads and downloads files. Each transfer shows its progress, and can be cancelled.

import { randomBytes, toHex } from "./bytes.js";
import { create, element, ignoreError } from "./ui.js";

/** @import {Bytes} from "./bytes.js" */
/** @import {Entry, Files, Source} from "./engine.js" */

/**
 * A transfer calls its Progress with the size of each chunk. The call throws once the transfer has been cancelled.
 * @typedef {(byteCount: number) => void} Progress
 */

const UPLOAD_CHUNK_SIZE = 1 << 20;
const TEMPORARY_NAME_BYTES = 6;

/** The browser has this long to start saving a download. */
const BLOB_LIFETIME_MS = 60_000;

/**
 * Uploads a file. It writes under a temporary name first, so that a failure neither leaves half a file nor loses the
 * old one.
 * @param {Files} files
 * @param {string} folder ends with a slash.
 * @param {File} file
 * @param {{replace: boolean}} options
 * @returns {Promise<void>}
 */
export function upload(files, folder, file, { replace }) {
	return withProgress(file.name, file.size, async (progress) => {
		let path = folder + file.name;
		if (replace) {
			// If the name is a symbolic link, the file that it leads to is replaced.
			path = await files.resolve(path);
		}
		const temporary = temporaryPathBeside(path);
		try {
			const defaultMode = await files.upload(temporary, fileSource(file, progress));
			if (replace) {
				await files.replace(temporary, path);
			} else {
				await files.setMode(temporary, defaultMode);
				await files.rename(temporary, path);
			}
		} catch (error) {
			// The temporary file may never have been made.
			await files.remove(temporary).catch(ignoreError);
			throw error;
		}
	});
}

/**
 * @param {string} path
 * @returns {string}
 */
function temporaryPathBeside(path) {
	const folder = path.slice(0, path.lastIndexOf("/"));
	return `${folder}/.upload-${toHex(randomBytes(TEMPORARY_NAME_BYTES))}`;
}

/**
 * @param {File} file
 * @param {Progress} progress
 * @returns {Source}
 */
function fileSource(file, progress) {
	let offset = 0;
	return {
		async read() {
			const slice = file.slice(offset, offset + UPLOAD_CHUNK_SIZE);
			const chunk = new Uint8Array(await slice.arrayBuffer());
			offset += chunk.length;
			progress(chunk.length);
			return chunk.length > 0 ? chunk : undefined;
		},
	};
}

/**
 * Downloads a file, and hands it to the browser to save.
 * @param {Files} files
 * @param {string} path
 * @param {Entry} entry
 * @returns {Promise<void>}
 */
export function download(files, path, entry) {
	return withProgress(entry.name, entry.size, async (progress) => {
		const blob = await downloadBlob(files, path, progress);
		const link = create("a", { href: URL.createObjectURL(blob), download: entry.name });
		link.click();
		setTimeout(() => URL.revokeObjectURL(link.href), BLOB_LIFETIME_MS);
	});
}

/**
 * Streams a file into a blob, which the browser keeps on disk once it is large.
 * @param {Files} files
 * @param {string} path
 * @param {Progress} progress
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
 * Shows a progress bar and a Cancel button while a transfer runs. A cancelled transfer is not an error.
 * @param {string} name
 * @param {number} size
 * @param {(progress: Progress) => Promise<void>} transfer
 * @returns {Promise<void>}
 */
async function withProgress(name, size, transfer) {
	const controller = new AbortController();
	const progressBar = create("progress", { max: Math.max(size, 1), value: 0, ariaLabel: name });
	const cancelButton = create("button", { onclick: () => controller.abort() }, "Cancel");
	const row = create("li", {}, create("span", {}, name), progressBar, cancelButton);
	element("transfers").append(row);

	/** @type {Progress} */
	function progress(byteCount) {
		controller.signal.throwIfAborted();
		progressBar.value += byteCount;
	}

	try {
		await transfer(progress);
	} catch (error) {
		if (!controller.signal.aborted) {
			throw error;
		}
	} finally {
		row.remove();
	}
}
