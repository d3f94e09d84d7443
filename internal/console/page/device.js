// What this browser keeps: its key, which no script can read, and its way to one server.

import { encode, field, fromHex, join } from "./bytes.js";

/** @typedef {{secret: CryptoKey, wire: import("./bytes.js").Bytes}} Key */
/** @typedef {import("./codes.js").Way & {user: string, key: Key, link?: string}} Device */
/** @typedef {{code: import("./codes.js").Code, link?: string, key: Key}} Enrolling */
/** @typedef {{device: Device, enrolling: Enrolling, last: {account: string, target: string}}} Kept */

/** @template T @param {IDBRequest<T>} request @returns {Promise<T>} */
const result = (request) =>
	new Promise((resolve, reject) => {
		request.onsuccess = () => resolve(request.result);
		request.onerror = () => reject(request.error);
	});

/** Returns once the transaction is stored. @template T @param {(store: IDBObjectStore) => IDBRequest<T>} use */
async function transact(use) {
	const opening = indexedDB.open("tw", 1);
	opening.onupgradeneeded = () => opening.result.createObjectStore("kept");
	const db = await result(opening);
	const transaction = db.transaction("kept", "readwrite", { durability: "strict" });
	db.close(); // it waits for the transaction
	const stored = new Promise((resolve, reject) => {
		transaction.oncomplete = resolve;
		transaction.onabort = () => reject(transaction.error);
	});
	return (await Promise.all([result(use(transaction.objectStore("kept"))), stored]))[0];
}

/** @template {keyof Kept} Name @param {Name} name @returns {Promise<Kept[Name] | undefined>} */
export const recall = (name) => transact((store) => store.get(name));

/** @template {keyof Kept} Name @param {Name} name @param {Kept[Name] | undefined} value */
export const keep = (name, value) => transact((store) => store.put(value, name));

export const forget = () => transact((store) => store.clear());

/** @param {import("./bytes.js").Bytes} point */
const toWire = (point) => join(field(encode("ssh-ed25519")), field(point));

/** @returns {Promise<Key>} */
export async function makeKey() {
	const pair = /** @type {CryptoKeyPair} */ (await crypto.subtle.generateKey("Ed25519", false, ["sign", "verify"]));
	return { secret: pair.privateKey, wire: toWire(new Uint8Array(await crypto.subtle.exportKey("raw", pair.publicKey))) };
}

const pkcs8Head = fromHex("302e020100300506032b657004220420"); // RFC 8410

/** @param {import("./bytes.js").Bytes} pair the seed, and then the public half @returns {Promise<Key>} */
export async function importKey(pair) {
	return { secret: await crypto.subtle.importKey("pkcs8", join(pkcs8Head, pair.subarray(0, 32)), "Ed25519", false, ["sign"]), wire: toWire(pair.subarray(32)) };
}

/** @param {Key} key */
export const publicText = (key) => `ssh-ed25519 ${btoa(String.fromCharCode(...key.wire))}`;

/** @param {Key} key @returns {import("./engine.js").Login["sign"]} */
export const signer = (key) => async (data) => new Uint8Array(await crypto.subtle.sign("Ed25519", key.secret, data));
