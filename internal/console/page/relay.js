// This module tells the engine at which addresses this page can reach a server's relays.

import { relaysOf } from "./updates.js";

/** @import {Relay, Route} from "./codes.js" */
/** @import {Path} from "./engine.js" */

/**
 * Returns the path to a route's server.
 * @param {Route} route
 * @param {Partial<Path>} [extras]
 * @returns {Promise<Path>}
 */
export async function pathTo(route, extras) {
	const isLocal = await isServedLocally();
	return {
		uuid: route.uuid,
		token: "",
		async relays() {
			const { current, former } = await relaysOf(route);
			return JSON.stringify({ current: isLocal ? current : withThisOrigin(current), former });
		},
		url: isLocal ? urlThroughConsole : urlAtRelay,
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
 * of them could be it, so each is tried at this address too.
 * @param {Relay[]} relays
 * @returns {Relay[]}
 */
function withThisOrigin(relays) {
	if (relays.some((relay) => new URL(`https://${relay.address}`).host === location.host)) {
		return relays;
	}
	return [...relays.map((relay) => ({ ...relay, address: location.host })), ...relays];
}

/** @type {Path["url"]} */
function urlThroughConsole(address, path, pin) {
	return `ws://${location.host}/console/carry?${new URLSearchParams({ address, path, pin })}`;
}

/** @type {Path["url"]} */
function urlAtRelay(address, path) {
	const isPlain = location.protocol === "http:" && address === location.host;
	return `${isPlain ? "ws" : "wss"}://${address}${path}`;
}
