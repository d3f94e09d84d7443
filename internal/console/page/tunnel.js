// This module logs in to the server, and makes tw's requests there. The Go package tunnel defines them.

import { fromBase64 } from "./bytes.js";
import { isFinal } from "./engine.js";
import { publicKeyLine, sign } from "./keys.js";
import { openSpareSocket, pathTo } from "./relay.js";
import { ignoreError, messageOf } from "./ui.js";

/** @import {Bytes} from "./bytes.js" */
/** @import {Device, Enrolment} from "./device.js" */
/** @import {Client, Engine, Path, Server, Target} from "./engine.js" */
/** @import {Key} from "./keys.js" */

/** @typedef {{id_token: string, access_token?: string}} Tokens */

/** A device logs in under this name until it has enrolled. */
const ENROLLING_USER = "invite";

const NOT_FOR_CONSOLE = "not-for-console";

/** An UnreachableError says that an enrolment has not got as far as the server, and may be tried again. */
export class UnreachableError extends Error {}

let confirmation = Promise.resolve();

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
 * after save has returned, and does not wait for the answer to that.
 * @param {Engine} engine
 * @param {Enrolment} enrolment
 * @param {{tokens?: Tokens, evenIfUseless?: boolean}} options
 * @param {(device: Device) => Promise<void>} save
 * @returns {Promise<boolean>} is false if the invite was left unused, because it gives no shell or desktop.
 */
export async function enrol(engine, { code, key, link }, { tokens, evenIfUseless = false }, save) {
	const path = await pathTo(code, { token: tokens?.id_token ?? "" });
	const server = await logIn(engine, path, code, key).catch((error) => {
		throw isFinal(error) ? error : new UnreachableError(messageOf(error));
	});
	try {
		await openSpareSocket(code);
		const answer = await (tokens
			? requestSignOn(server, tokens)
			: requestEnrolment(server, code.secret, evenIfUseless)
		).catch(async (error) => {
			throw messageOf(error) === NOT_FOR_CONSOLE ? error : new Error(await engine.explainRefusal(messageOf(error)));
		});
		const { user, uuid } = JSON.parse(answer);
		await save({ relays: code.relays, hostKey: code.hostKey, user, uuid, key, link });
	} catch (error) {
		server.close();
		if (messageOf(error) === NOT_FOR_CONSOLE) {
			return false;
		}
		throw error;
	}
	// If this confirmation is lost, the invite expires by itself.
	confirmation = server.request("enrolled@tw", "").catch(ignoreError).then(server.close);
	return true;
}

/**
 * Returns once the page can be left without losing the confirmation of an enrolment.
 * @returns {Promise<void>}
 */
export function whenConfirmed() {
	return confirmation;
}

/**
 * @param {Client} server
 * @param {string} secret
 * @param {boolean} evenIfUseless
 * @returns {Promise<string>}
 */
function requestEnrolment(server, secret, evenIfUseless) {
	return evenIfUseless ? server.request("enrol@tw", secret) : requestOrEnrol(server, "enrol-console@tw", secret, secret);
}

/**
 * @param {Client} server
 * @param {Tokens} tokens
 * @returns {Promise<string>}
 */
function requestSignOn(server, tokens) {
	return requestOrEnrol(server, "sign-on@tw", JSON.stringify(tokens), tokens.id_token);
}

/**
 * Makes a request. If the server does not know that, it makes the first release's, with secret.
 * @param {Client} server
 * @param {string} type
 * @param {string} payload
 * @param {string} secret
 * @returns {Promise<string>}
 */
async function requestOrEnrol(server, type, payload, secret) {
	try {
		return await server.request(type, payload);
	} catch (error) {
		if (messageOf(error) !== "") {
			throw error;
		}
		return server.request("enrol@tw", secret);
	}
}

/**
 * Returns the URLs of the user's published web applications by their names. A server of the first release has none.
 * @param {Client} server
 * @returns {Promise<Map<string, string>>}
 */
export async function listPublished(server) {
	const answer = await server.request("published@tw", "").catch(() => "{}");
	return new Map(Object.entries(JSON.parse(answer)).filter(([, url]) => url.startsWith("https://")));
}

/**
 * Reports whether the server's own host has an account that the user is granted, or returns undefined if it cannot tell.
 * @param {Client} server
 * @param {string} account
 * @returns {Promise<boolean | undefined>}
 */
export function accountExists(server, account) {
	return server.request("account-exists@tw", account).then(JSON.parse, () => undefined);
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
