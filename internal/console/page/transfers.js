// Uploads and downloads, each with its progress and a way to cancel it.

import { toHex } from "./bytes.js";
import { element, make } from "./ui.js";

/** @import {Files} from "./engine.js" */

/** @param {string} name @param {number} size @param {(advance: (bytes: number) => void) => Promise<void>} run advance throws once cancelled */
async function track(name, size, run) {
	const cancelling = new AbortController();
	const bar = make("progress", { max: size || 1, value: 0, ariaLabel: name });
	const row = make("li", {}, make("span", {}, name), bar, make("button", { onclick: () => cancelling.abort() }, "Cancel"));
	element("transfers").append(row);
	try {
		await run((bytes) => {
			cancelling.signal.throwIfAborted();
			bar.value += bytes;
		});
	} catch (error) {
		if (!cancelling.signal.aborted) throw error;
	} finally {
		row.remove();
	}
}

/**
 * Writes under another name first, so that a failure leaves neither half a file nor a lost one.
 * @param {Files} files @param {string} folder with its last slash @param {File} file @param {import("./engine.js").Entry} [replaced]
 */
export const upload = (files, folder, file, replaced) =>
	track(file.name, file.size, async (advance) => {
		const path = replaced ? await files.resolve(folder + file.name) : folder + file.name; // what a link leads to
		const part = `${path.slice(0, path.lastIndexOf("/"))}/.upload-${toHex(crypto.getRandomValues(new Uint8Array(6)))}`;
		let offset = 0;
		const read = async () => {
			const chunk = new Uint8Array(await file.slice(offset, offset + (1 << 20)).arrayBuffer());
			offset += chunk.length;
			advance(chunk.length);
			return chunk.length > 0 ? chunk : undefined;
		};
		try {
			const usual = await files.upload(part, { read });
			if (!replaced) await files.setMode(part, usual);
			await (replaced ? files.replace : files.rename)(part, path);
		} catch (error) {
			await files.remove(part).catch(() => {}); // it may never have been made
			throw error;
		}
	});

/** Streams into a blob, which the browser keeps on disk once it is large. @param {Files} files @param {string} path @param {import("./engine.js").Entry} entry */
export const download = (files, path, entry) =>
	track(entry.name, entry.size, async (advance) => {
		const pipe = new TransformStream();
		const writer = pipe.writable.getWriter();
		const write = async (/** @type {import("./bytes.js").Bytes} */ bytes) => {
			advance(bytes.length);
			await writer.write(bytes);
		};
		const gathering = new Response(pipe.readable, { headers: { "Content-Type": "application/octet-stream" } }).blob();
		const [blob] = await Promise.all([gathering, files.download(path, { write }).finally(() => writer.close())]);
		const link = make("a", { href: URL.createObjectURL(blob), download: entry.name });
		link.click();
		setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
	});
