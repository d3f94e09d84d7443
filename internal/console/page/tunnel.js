// The way to the server, through both layers. Packages vless and tunnel define what is said.

import { decode, encode, fromHex, join } from "./bytes.js";
import { signer } from "./device.js";

/** @import {Bytes} from "./bytes.js" */
/** @import {Relay, Way} from "./codes.js" */
/** @import {Client, Engine, Stream} from "./engine.js" */
/** @typedef {{type: string, ports?: {host: string, port: number}[], message?: string}} Event */

const patience = 30_000;

/** @type {Record<number, string>} */
const refusals = {
	1: "the relay does not admit you: your access has ended, or the invite has been used",
	2: "the server is offline",
	3: "the relay has too many connections",
};

/** @type {Record<string, string>} */
const reasons = {
	"invite-lapsed": "the invite has been used, has lapsed, or was withdrawn",
	"invite-used": "another machine has used this invite",
	"bad-token": "the server does not accept this sign-on; its log says why",
	"no-rule": "you are signed on, but none of your roles gives access here",
	revoked: "access was revoked",
	suspended: "access is suspended",
};

/** Opens a stream, which closes if the relay takes too long to answer. @param {string} url @param {Bytes} request @returns {Promise<Stream>} */
async function ask(url, request) {
	const socket = new WebSocket(url);
	socket.binaryType = "arraybuffer";
	socket.onopen = () => socket.send(request);
	let why = "";
	/** @type {ReadableStreamDefaultReader<Bytes>} */
	const reader = new ReadableStream({
		start(queue) {
			socket.onmessage = (event) => queue.enqueue(new Uint8Array(event.data));
			socket.onclose = (event) => {
				why = event.reason;
				queue.close();
			};
		},
	}).getReader();
	const timer = setTimeout(() => socket.close(), patience);
	let answer = new Uint8Array();
	while (answer.length < 2) {
		const { value } = await reader.read();
		if (!value) throw new Error(why || "the relay cannot be reached");
		answer = join(answer, value);
	}
	clearTimeout(timer);
	if (answer[0] !== 0) throw new Error(request[0] !== 0 && answer[1] === 1 ? "the relay does not accept this sign-on" : (refusals[answer[1]] ?? "the relay declined"));
	const early = [answer.subarray(2)];
	// SSH's windows bound what waits here, in both directions.
	return {
		read: async () => early.pop() ?? (await reader.read()).value,
		write: async (bytes) => {
			if (socket.readyState !== WebSocket.OPEN) throw new Error("the link is lost");
			socket.send(bytes);
		},
		close: () => socket.close(),
	};
}

/** @param {string} text */
const short = (text) => join([encode(text).length], encode(text));

/** @param {Relay} relay @param {string} uuid @param {string} [token] */
function requestFor(relay, uuid, token) {
	if (token) return join([0x80], short(relay.server), [token.length >> 8, token.length], encode(token));
	return join([0], fromHex(uuid), [0, 1, 0, 22, 2], short(relay.server)); // no addons, TCP, port 22, a name
}

/** Served by tw console, the page can use every relay. Served by a relay, it uses that one. @param {Way} way @param {string} [token] */
async function reach(way, token) {
	const base = location.origin.replace("http", "ws");
	const local = location.protocol === "http:" && (await fetch("carry", { method: "HEAD" })).ok;
	const here = way.relays.filter((r) => new URL(`https://${r.address}`).host === location.host);
	let problem;
	for (const relay of local || here.length === 0 ? way.relays : here) {
		try {
			return await ask(base + (local ? `/console/carry?${new URLSearchParams(relay)}` : relay.path), requestFor(relay, way.uuid, token));
		} catch (error) {
			problem ??= error;
		}
	}
	throw problem;
}

/** @param {Engine} engine @param {Way & {user?: string}} way @param {import("./device.js").Key} key @param {string} [token] to sign on with */
export async function logIn(engine, way, key, token) {
	const stream = await reach(way, token);
	const timer = setTimeout(stream.close, patience);
	let told = "";
	const banner = (/** @type {string} */ text) => {
		told = text.replace(/^tw: [\w-]+: /, "").trim();
	};
	try {
		return await engine.logIn(stream, { user: way.user ?? "invite", hostKey: way.hostKey, keys: [key.wire], sign: signer(key), banner });
	} catch (error) {
		throw told ? new Error(told) : error;
	} finally {
		clearTimeout(timer);
	}
}

/**
 * Registers the key, with an invite's secret or a token. The server is told that it is done only once save has returned.
 * @param {Engine} engine @param {import("./device.js").Enrolling} enrolling @param {string | undefined} token
 * @param {(device: import("./device.js").Device) => Promise<unknown>} save
 */
export async function enrol(engine, { code, key, link }, token, save) {
	const server = await logIn(engine, code, key, token);
	try {
		const answer = await server.request("enrol@tw", token ?? code.secret).catch((/** @type {Error} */ refusal) => {
			throw new Error(reasons[refusal.message] ?? `the server says: ${refusal.message}`);
		});
		const { user, uuid } = JSON.parse(answer);
		await save({ relays: code.relays, hostKey: code.hostKey, user, uuid, key, link });
		await server.request("enrolled@tw", "").catch(() => {}); // if it is lost, the invite lapses by itself
	} finally {
		server.close();
	}
}

/** Yields the user's events until the connection ends. @param {Client} server @returns {AsyncGenerator<Event>} */
export async function* events(server) {
	const stream = await server.open("tw-control", 1);
	let unread = new Uint8Array();
	for (let chunk = await stream.read(); chunk; chunk = await stream.read()) {
		unread = join(unread, chunk);
		for (let end = unread.indexOf(10); end >= 0; end = unread.indexOf(10)) {
			yield JSON.parse(decode(unread.subarray(0, end)));
			unread = unread.subarray(end + 1);
		}
	}
}

/** Calls lost when the server has not answered for a while, which a browser would take minutes to notice. @param {Client} server @param {() => void} lost */
export function watch(server, lost) {
	const beat = setInterval(async () => {
		const timer = setTimeout(lost, patience);
		await server.request("keepalive@openssh.com", "").catch(() => {});
		clearTimeout(timer);
	}, patience / 2);
	server.wait().then(() => clearInterval(beat));
}
