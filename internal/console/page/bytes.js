// Bytes, and SSH's wire encoding.

/** @typedef {Uint8Array<ArrayBuffer>} Bytes */

/** @param {string} text */
export const encode = (text) => new TextEncoder().encode(text);

/** @param {Bytes} bytes */
export const decode = (bytes) => new TextDecoder().decode(bytes);

/** @param {ArrayLike<number>[]} parts */
export const join = (...parts) => Uint8Array.from(parts.flatMap((part) => Array.from(part)));

/** Without padding, as fingerprints have it. @param {Bytes} bytes */
export const toBase64 = (bytes) => btoa(String.fromCharCode(...bytes)).replaceAll("=", "");

/** @param {Bytes} bytes */
export const toBase64URL = (bytes) => toBase64(bytes).replaceAll("+", "-").replaceAll("/", "_");

/** Takes either alphabet. @param {string} text */
export const fromBase64 = (text) => Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));

/** @param {Bytes} bytes */
export const toHex = (bytes) => Array.from(bytes, (b) => b.toString(16).padStart(2, "0")).join("");

/** Skips dashes. @param {string} text */
export const fromHex = (text) => Uint8Array.from(text.match(/\w\w/g) ?? [], (pair) => Number.parseInt(pair, 16));

/** @param {Bytes} bytes */
export const sha256 = async (bytes) => new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));

/** An SSH string. @param {Bytes} bytes */
export const field = (bytes) => join([24, 16, 8, 0].map((shift) => bytes.length >>> shift), bytes);

/** Reads SSH's wire encoding, and throws where it is cut off. */
export class Reader {
	/** @param {Bytes} bytes */
	constructor(bytes) {
		this.rest = bytes;
	}

	/** @param {number} count */
	take(count) {
		if (count > this.rest.length) throw new Error("the code is cut off or damaged: copy the whole line again");
		const taken = this.rest.subarray(0, count);
		this.rest = this.rest.subarray(count);
		return taken;
	}

	number() {
		return this.take(4).reduce((sum, b) => sum * 256 + b, 0);
	}

	field() {
		return this.take(this.number());
	}
}
