// This module tells the engine at which addresses this page can reach a server's relays.

import { relaysOf } from "./updates.js";

/** @import {Relay, Route} from "./codes.js" */
/** @import {Path} from "./engine.js" */

let hasFailed = false;

/** A spare socket is closed after this time, well before the relay would give up on it. */
const SPARE_LIFETIME_MS = 10_000;

/**
 * These sockets were opened before they were needed. They are kept by their URL.
 * @type {Map<string, WebSocket>}
 */
const spares = new Map();

/**
 * Opens a socket for the next dial to a route's server, so that its three round trips pass while the page does something
 * else. It does so only for the relay that has served the page.
 * @param {Route} route
 * @returns {Promise<void>}
 */
export async function openSpareSocket(route) {
	const { current } = await relaysOf(route);
	const relay = current.find(isThisOrigin);
	const url = relay && urlAtRelay(relay.address, relay.path);
	if (!url || spares.has(url)) {
		return;
	}
	const socket = new WebSocket(url);
	spares.set(url, socket);
	setTimeout(() => {
		if (spares.get(url) === socket) {
			spares.delete(url);
			socket.close();
		}
	}, SPARE_LIFETIME_MS);
}

/**
 * @param {string} url
 * @returns {WebSocket}
 */
function takeSocket(url) {
	const spare = spares.get(url);
	spares.delete(url);
	return spare && spare.readyState <= WebSocket.OPEN ? spare : new WebSocket(url);
}

/**
 * @param {Relay} relay
 * @returns {boolean}
 */
function isThisOrigin(relay) {
	return new URL(`https://${relay.address}`).host === location.host;
}

/**
 * Returns the path to a route's server.
 * @param {Route} route
 * @param {Partial<Path>} [extras]
 * @returns {Promise<Path>}
 */
export async function pathTo(route, extras) {
	const isLocal = await isServedLocally();
	const urlOf = isLocal ? urlThroughConsole : urlAtRelay;
	return {
		uuid: route.uuid,
		token: "",
		async relays() {
			const { current, former } = await relaysOf(route);
			return JSON.stringify({ current: isLocal ? current : withThisOrigin(current), former });
		},
		socket: (address, path, pin) => takeSocket(urlOf(address, path, pin)),
		waiting() {
			// Only a page that shows a session has anything to say.
		},
		resumed() {
			// Nor is there anything to take back.
		},
		...extras,
	};
}

/**
 * Reports whether tw console serves the page. That program forwards to any relay, and checks its pin.
 * @returns {Promise<boolean>}
 */
async function isServedLocally() {
	if (location.protocol !== "http:") {
		return false;
	}
	const response = await fetch("carry", { method: "HEAD" });
	return response.ok;
}

/**
 * Returns the relays as they are if one has this page's address. If none has, the page's relay may go by another name, and any
 * of them could be it, so each is tried at this address. After a failure, each is tried at its own too.
 * @param {Relay[]} relays
 * @returns {Relay[]}
 */
function withThisOrigin(relays) {
	if (relays.some(isThisOrigin)) {
		return relays;
	}
	const here = relays.map((relay) => ({ ...relay, address: location.host }));
	return hasFailed ? [...here, ...relays] : here;
}

/** Says that a server could not be reached. */
export function noteFailure() {
	hasFailed = true;
}

/**
 * @param {string} address
 * @param {string} path
 * @param {string} pin
 * @returns {string}
 */
function urlThroughConsole(address, path, pin) {
	return `ws://${location.host}/console/carry?${new URLSearchParams({ address, path, pin })}`;
}

/**
 * @param {string} address
 * @param {string} path
 * @returns {string}
 */
function urlAtRelay(address, path) {
	const isPlain = location.protocol === "http:" && address === location.host;
	return `${isPlain ? "ws" : "wss"}://${address}${path}`;
}
