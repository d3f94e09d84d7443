// This module sees to it that no temporary file of an upload stays on the host. The browser's storage has a note of each, and the
// page that writes it holds a lock. A note with no lock is of a page that was closed, or of a session that was lost.

import { randomBytes, toHex } from "./bytes.js";
import { ignoreError } from "./ui.js";

/** @import {Files} from "./engine.js" */

const NAME_BYTES = 6;

/** Leftovers are the temporary files of one account on one host. */
export class Leftovers {
	#files;

	/** The key of a note is this and the file's path. */
	#prefix;

	/**
	 * @param {Files} files
	 * @param {string} login
	 */
	constructor(files, login) {
		this.#files = files;
		this.#prefix = `upload ${login} `;
	}

	/**
	 * Calls use with an unused path in the same folder as another. use must rename the file that it makes there, or throw.
	 * @param {string} beside
	 * @param {(temporary: string) => Promise<void>} use
	 * @returns {Promise<void>}
	 */
	async withTemporary(beside, use) {
		const folder = beside.slice(0, beside.lastIndexOf("/"));
		const temporary = `${folder}/.upload-${toHex(randomBytes(NAME_BYTES))}`;
		const key = this.#prefix + temporary;
		await navigator.locks.request(key, async () => {
			localStorage.setItem(key, "");
			try {
				await use(temporary);
				localStorage.removeItem(key);
			} catch (error) {
				await this.#remove(key);
				throw error;
			}
		});
	}

	/**
	 * Removes the temporary files that no page is writing.
	 * @returns {Promise<void>}
	 */
	async removeAbandoned() {
		const keys = Object.keys(localStorage).filter((key) => key.startsWith(this.#prefix));
		await Promise.all(
			keys.map((key) => navigator.locks.request(key, { ifAvailable: true }, (lock) => lock && this.#remove(key))),
		);
	}

	/**
	 * Removes a file, and its note once the host says that the file is gone.
	 * @param {string} key
	 * @returns {Promise<void>}
	 */
	async #remove(key) {
		const path = key.slice(this.#prefix.length);
		// The file may never have been made.
		await this.#files.remove(path).catch(ignoreError);
		const mayRemain = await this.#files.stat(path).catch(() => true);
		if (!mayRemain) {
			localStorage.removeItem(key);
		}
	}
}
