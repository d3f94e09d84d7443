// This module keeps up with the server's relays, as the Go package clientdir does for tw connect.

import { listDevices, recallRelays, rememberRelays } from "./device.js";
import { askToConfirm } from "./dialog.js";

/** @import {Relay, RelayList, Route} from "./codes.js" */

/**
 * Returns the relays that the route's server has named last, and apart from them the route's others. Another address of a
 * relay that is still in use stays current, since it may be the only one that can be reached from here.
 * @param {Route} route
 * @returns {Promise<{current: Relay[], former: Relay[]}>}
 */
export async function relaysOf(route) {
	const { relays } = await savedList(route.hostKey);
	const others = without(route.relays, relays);
	const former = others.filter((other) => relays.length > 0 && !relays.some((relay) => relay.path === other.path));
	return { current: [...relays, ...without(others, former)], former };
}

/**
 * Stores the relays that a server has named in a session. They count whatever their serial, since they are fresh.
 * @param {RelayList} named
 * @returns {Promise<void>}
 */
export async function learnRelays(named) {
	if (named.relays.length === 0) {
		return;
	}
	const saved = await savedList(named.hostKey);
	await rememberRelays({ ...named, serial: Math.max(named.serial, saved.serial) });
}

/**
 * Stores the relays of a relay update, for this device or for one that is set up later. It reports false if the update
 * seems older than what is stored, and the person does not insist.
 * @param {RelayList} update
 * @returns {Promise<boolean>}
 */
export async function applyUpdate(update) {
	const devices = await listDevices();
	if (devices.length > 0 && !devices.some((device) => device.hostKey === update.hostKey)) {
		throw new Error("this relay update is from another server than those that this browser has joined");
	}
	const saved = await savedList(update.hostKey);
	if (update.serial <= saved.serial) {
		const isSame = without(update.relays, saved.relays).length === 0 && update.relays.length === saved.relays.length;
		if (isSame) {
			return true;
		}
		const question = "This line is older than what this browser knows of the server's relays. Use it all the same?";
		if (!(await askToConfirm(question, "Use it"))) {
			return false;
		}
	}
	await rememberRelays(update);
	return true;
}

/**
 * Returns that server's stored list, or else an empty one.
 * @param {string} hostKey
 * @returns {Promise<RelayList>}
 */
async function savedList(hostKey) {
	return (await recallRelays(hostKey)) ?? { hostKey, serial: 0, relays: [] };
}

/**
 * Returns those of the relays that are not among others.
 * @param {Relay[]} relays
 * @param {Relay[]} others
 * @returns {Relay[]}
 */
function without(relays, others) {
	const keyOf = (/** @type {Relay} */ { address, path, pin, server }) => [address, path, pin, server].join(" ");
	const excluded = new Set(others.map(keyOf));
	return relays.filter((relay) => !excluded.has(keyOf(relay)));
}
