// This module logs in to the server, and makes tw's requests there. The Go package tunnel defines them.

import { fromBase64 } from "./bytes.js";
import { publicKeyLine, sign } from "./keys.js";
import { pathTo } from "./relay.js";
import { ignoreError, messageOf } from "./ui.js";

/** @import {Bytes} from "./bytes.js" */
/** @import {Device, Enrolment} from "./device.js" */
/** @import {Client, Engine, Path, Server, Target} from "./engine.js" */
/** @import {Key} from "./keys.js" */

/** @typedef {{id_token: string, access_token?: string}} Tokens */

/** A device logs in under this name until it has enrolled. */
const ENROLLING_USER = "invite";

/**
 * Connects to the server through a relay, and logs in.
 * @param {Engine} engine
 * @param {Path} path
 * @param {{hostKey: string, user?: string}} who
 * @param {Key} key
 * @returns {Promise<Server>}
 */
export function logIn(engine, path, { hostKey, user = ENROLLING_USER }, key) {
	return engine.connect(path, { user, hostKey, keys: [key.wire], sign: (data) => sign(key, data) });
}

/**
 * Registers a key with the server, by an invite's secret or a sign-on's tokens. It confirms the enrolment to the server only
 * after save has returned.
 * @param {Engine} engine
 * @param {Enrolment} enrolment
 * @param {Tokens | undefined} tokens
 * @param {(device: Device) => Promise<void>} save
 * @returns {Promise<void>}
 */
export async function enrol(engine, { code, key, link }, tokens, save) {
	const path = await pathTo(code, { token: tokens?.id_token ?? "" });
	const server = await logIn(engine, path, code, key);
	try {
		const request = tokens ? requestSignOn(server, tokens) : server.request("enrol@tw", code.secret);
		const answer = await request.catch(async (error) => {
			throw new Error(await engine.explainRefusal(messageOf(error)), { cause: error });
		});
		const { user, uuid } = JSON.parse(answer);
		await save({ relays: code.relays, hostKey: code.hostKey, user, uuid, key, link });
		// If this confirmation is lost, the invite expires by itself.
		await server.request("enrolled@tw", "").catch(ignoreError);
	} finally {
		server.close();
	}
}

/**
 * @param {Client} server
 * @param {Tokens} tokens
 * @returns {Promise<string>}
 */
async function requestSignOn(server, tokens) {
	try {
		return await server.request("sign-on@tw", JSON.stringify(tokens));
	} catch (error) {
		if (messageOf(error) !== "") {
			throw error;
		}
		// The server does not know the request.
		return server.request("enrol@tw", tokens.id_token);
	}
}

/**
 * Returns the accounts on the host that are granted to the user.
 * @param {Client} server
 * @returns {Promise<string[]>}
 */
export async function listAccounts(server) {
	const answer = await server.request("accounts@tw", "");
	return JSON.parse(answer);
}

/**
 * Returns the fingerprint of the host key that the server finds at a target.
 * @param {Client} server
 * @param {Target} target
 * @returns {Promise<string>}
 */
export function requestHostKey(server, { host, port }) {
	return server.request("host-key@tw", JSON.stringify({ host, port }));
}

/**
 * Returns an SSH certificate with which a key logs in to an account, or undefined if the server gives none.
 * @param {Client} server
 * @param {Key} key
 * @param {string} account
 * @returns {Promise<Bytes | undefined>}
 */
export async function requestCertificate(server, key, account) {
	const request = JSON.stringify({ account, key: publicKeyLine(key) });
	const line = await server.request("certify@tw", request).catch(() => "");
	const [, base64] = line.split(" ");
	return base64 ? fromBase64(base64) : undefined;
}
