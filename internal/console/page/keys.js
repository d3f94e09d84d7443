// This module makes and uses the device's Ed25519 key. The browser signs with the private half, but lets no script
// read it.

import { concat, fromHex, sshString, toBase64, toUTF8 } from "./bytes.js";

/** @import {Bytes} from "./bytes.js" */

/**
 * A Key is stored in the browser, so the names of its fields must not change.
 * @typedef {object} Key
 * @property {CryptoKey} secret is the private key.
 * @property {Bytes} wire is the public key, in SSH's wire encoding.
 */

const ALGORITHM = "Ed25519";
const SSH_KEY_TYPE = "ssh-ed25519";
const EXTRACTABLE = false;
const SEED_SIZE = 32;

/** These bytes, followed by a seed, are an Ed25519 private key in PKCS #8 (RFC 8410). */
const PKCS8_PREFIX = fromHex("302e020100300506032b657004220420");

/** @returns {Promise<Key>} */
export async function generateKey() {
	const pair = /** @type {CryptoKeyPair} */ (await crypto.subtle.generateKey(ALGORITHM, EXTRACTABLE, ["sign", "verify"]));
	const publicKey = new Uint8Array(await crypto.subtle.exportKey("raw", pair.publicKey));
	return { secret: pair.privateKey, wire: encodePublicKey(publicKey) };
}

/**
 * @param {Bytes} pair is the seed, followed by the public key.
 * @returns {Promise<Key>}
 */
export async function importKey(pair) {
	const seed = pair.subarray(0, SEED_SIZE);
	const publicKey = pair.subarray(SEED_SIZE);
	const secret = await crypto.subtle.importKey("pkcs8", concat(PKCS8_PREFIX, seed), ALGORITHM, EXTRACTABLE, ["sign"]);
	return { secret, wire: encodePublicKey(publicKey) };
}

/**
 * @param {Bytes} publicKey
 * @returns {Bytes}
 */
function encodePublicKey(publicKey) {
	return concat(sshString(toUTF8(SSH_KEY_TYPE)), sshString(publicKey));
}

/**
 * Returns the public key as a line for authorized_keys.
 * @param {Key} key
 * @returns {string}
 */
export function publicKeyLine(key) {
	return `${SSH_KEY_TYPE} ${toBase64(key.wire)}`;
}

/**
 * @param {Key} key
 * @param {Bytes} data
 * @returns {Promise<Bytes>}
 */
export async function sign(key, data) {
	const signature = await crypto.subtle.sign(ALGORITHM, key.secret, data);
	return new Uint8Array(signature);
}
