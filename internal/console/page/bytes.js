// This module converts between bytes and text, and writes SSH's wire encoding.

/** @typedef {Uint8Array<ArrayBuffer>} Bytes */

const UINT32_SIZE = 4;

/**
 * @param {string} text
 * @returns {Bytes}
 */
export function toUTF8(text) {
	return new TextEncoder().encode(text);
}

/**
 * Converts a string in which each character stands for one byte.
 * @param {string} text
 * @returns {Bytes}
 */
export function fromBinaryString(text) {
	return Uint8Array.from(text, (character) => character.charCodeAt(0));
}

/**
 * @param {ArrayLike<number>[]} parts
 * @returns {Bytes}
 */
export function concat(...parts) {
	return Uint8Array.from(parts.flatMap((part) => Array.from(part)));
}

/**
 * @param {Bytes} bytes
 * @returns {string}
 */
export function toBase64(bytes) {
	return btoa(String.fromCharCode(...bytes));
}

/**
 * @param {Bytes} bytes
 * @returns {string}
 */
export function toUnpaddedBase64(bytes) {
	return toBase64(bytes).replaceAll("=", "");
}

/**
 * @param {Bytes} bytes
 * @returns {string}
 */
export function toBase64URL(bytes) {
	return toUnpaddedBase64(bytes).replaceAll("+", "-").replaceAll("/", "_");
}

/**
 * Decodes base64 in the standard alphabet or in the one for URLs.
 * @param {string} text
 * @returns {Bytes}
 */
export function fromBase64(text) {
	const standard = text.replaceAll("-", "+").replaceAll("_", "/");
	return fromBinaryString(atob(standard));
}

/**
 * @param {Bytes} bytes
 * @returns {string}
 */
export function toHex(bytes) {
	const pairs = Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0"));
	return pairs.join("");
}

/**
 * Decodes hexadecimal digits. It skips dashes, so it also reads a UUID.
 * @param {string} text
 * @returns {Bytes}
 */
export function fromHex(text) {
	const pairs = text.match(/\w\w/g) ?? [];
	return Uint8Array.from(pairs, (pair) => Number.parseInt(pair, 16));
}

/**
 * @param {number} count
 * @returns {Bytes}
 */
export function randomBytes(count) {
	return crypto.getRandomValues(new Uint8Array(count));
}

/**
 * @param {Bytes} bytes
 * @returns {Promise<Bytes>}
 */
export async function sha256(bytes) {
	const digest = await crypto.subtle.digest("SHA-256", bytes);
	return new Uint8Array(digest);
}

/**
 * Encodes bytes as an SSH string, which starts with its length.
 * @param {Bytes} bytes
 * @returns {Bytes}
 */
export function sshString(bytes) {
	const length = new Uint8Array(UINT32_SIZE);
	new DataView(length.buffer).setUint32(0, bytes.length);
	return concat(length, bytes);
}
