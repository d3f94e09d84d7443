// This module stores what makes the browser a user's device: its key and its route, for each server. They are kept in
// IndexedDB, which can hold a key that no script can read. Browsers keep these records across releases of tw, so
// the names of the records and of their fields must not change.

/** @import {Code, RelayList, Route} from "./codes.js" */
/** @import {Key} from "./keys.js" */

/**
 * A Device is a browser that has enrolled. It has a link if it did so with a login link.
 * @typedef {Route & {user: string, key: Key, link?: string}} Device
 */

/**
 * An Enrolment is a key that the server has not yet confirmed, with the code that is to register it.
 * @typedef {{code: Code, link?: string, key: Key}} Enrolment
 */

/**
 * @typedef {object} Records
 * @property {Device} device is the one that was set up last.
 * @property {Device[]} otherDevices
 * @property {Enrolment} enrolling
 * @property {RelayList} relays is what a server has named last, in a session or in a relay update.
 * @property {RelayList[]} otherRelays are the same for the other servers.
 * @property {{account: string, target: string}} last is what was chosen at the last login to the host.
 * @property {Record<string, string>} desktops has the fingerprint of each desktop, by its server's host key and its target.
 */

const DATABASE_NAME = "tw";
const DATABASE_VERSION = 1;
const STORE_NAME = "kept";

/**
 * Returns a record, or undefined if there is none.
 * @template {keyof Records} Name
 * @param {Name} name
 * @returns {Promise<Records[Name] | undefined>}
 */
export function recall(name) {
	return transact((store) => store.get(name));
}

/**
 * Stores a record. The value undefined erases it.
 * @template {keyof Records} Name
 * @param {Name} name
 * @param {Records[Name] | undefined} value
 * @returns {Promise<void>}
 */
export async function remember(name, value) {
	await transact((store) => store.put(value, name));
}

/**
 * Returns every device, the latest first.
 * @returns {Promise<Device[]>}
 */
export function listDevices() {
	return recallList("device", "otherDevices");
}

/**
 * Stores a device in place of any other of the same server. With no device, it erases that one.
 * @param {string} hostKey
 * @param {Device | undefined} device
 * @returns {Promise<void>}
 */
export function rememberDevice(hostKey, device) {
	return replaceInList("device", "otherDevices", hostKey, device);
}

/**
 * Returns the relays that a server has named last, or undefined.
 * @param {string} hostKey
 * @returns {Promise<RelayList | undefined>}
 */
export async function recallRelays(hostKey) {
	const lists = await recallList("relays", "otherRelays");
	return lists.find((list) => list.hostKey === hostKey);
}

/**
 * @param {RelayList} list
 * @returns {Promise<void>}
 */
export function rememberRelays(list) {
	return replaceInList("relays", "otherRelays", list.hostKey, list);
}

/**
 * Returns a list that has one element for each server. Its first element is a record of its own, which is all that the
 * first release knows.
 * @template {"device" | "relays"} Name
 * @param {Name} first
 * @param {"otherDevices" | "otherRelays"} others
 * @returns {Promise<Records[Name][]>}
 */
async function recallList(first, others) {
	const [head, tail = []] = await Promise.all([recall(first), recall(others)]);
	return /** @type {Records[Name][]} */ (head ? [head, ...tail] : tail);
}

/**
 * Takes a server's element out of such a list, and puts another first, if there is one. Other pages wait meanwhile.
 * @template {"device" | "relays"} Name
 * @param {Name} first
 * @param {"otherDevices" | "otherRelays"} others
 * @param {string} hostKey
 * @param {Records[Name] | undefined} replacement
 * @returns {Promise<void>}
 */
async function replaceInList(first, others, hostKey, replacement) {
	await navigator.locks.request(others, async () => {
		const kept = (await recallList(first, others)).filter((item) => item.hostKey !== hostKey);
		const [head, ...tail] = replacement ? [replacement, ...kept] : kept;
		await transact((store) => {
			store.put(tail, others);
			return store.put(head, first);
		});
	});
}

/**
 * Erases every record, and with them every key.
 * @returns {Promise<void>}
 */
export async function forgetAll() {
	await transact((store) => store.clear());
}

/**
 * Makes one request in a transaction, and returns its result once the transaction is on disk.
 * @template T
 * @param {(store: IDBObjectStore) => IDBRequest<T>} makeRequest
 * @returns {Promise<T>}
 */
async function transact(makeRequest) {
	const database = await openDatabase();
	const transaction = database.transaction(STORE_NAME, "readwrite", { durability: "strict" });
	// The database closes only after the transaction has ended.
	database.close();

	const request = makeRequest(transaction.objectStore(STORE_NAME));
	const [result] = await Promise.all([resultOf(request), commitOf(transaction)]);
	return result;
}

/** @returns {Promise<IDBDatabase>} */
function openDatabase() {
	const request = indexedDB.open(DATABASE_NAME, DATABASE_VERSION);
	request.onupgradeneeded = () => request.result.createObjectStore(STORE_NAME);
	return resultOf(request);
}

/**
 * @template T
 * @param {IDBRequest<T>} request
 * @returns {Promise<T>}
 */
function resultOf(request) {
	return new Promise((resolve, reject) => {
		request.onsuccess = () => resolve(request.result);
		request.onerror = () => reject(request.error);
	});
}

/**
 * @param {IDBTransaction} transaction
 * @returns {Promise<void>}
 */
function commitOf(transaction) {
	return new Promise((resolve, reject) => {
		transaction.oncomplete = () => resolve();
		transaction.onabort = () => reject(transaction.error);
	});
}
