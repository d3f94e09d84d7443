// This module logs in to an account on the host, at the host's own sshd, through the connection to the server.

import { remember } from "./device.js";
import { isFinal } from "./engine.js";
import { openFilePanel } from "./files.js";
import { sign } from "./keys.js";
import { attachTerminals } from "./terminal.js";
import { accountExists, requestCertificate, requestHostKey } from "./tunnel.js";
import { ignoreError, messageOf, showDisconnected, showErrors, showView, sleep } from "./ui.js";

/** @import {Connection} from "./connection.js" */
/** @import {Client} from "./engine.js" */
/** @import {Place} from "./places.js" */

// After the connection to the host has ended, so many logins are tried, with this pause before each.
const LOGIN_ATTEMPTS = 10;
const LOGIN_PAUSE_MS = 1000;

/**
 * Shows a terminal and the file panel, and from then on logs in again whenever the connection to the host is lost.
 * @param {Connection} connection
 * @param {Place} place
 * @returns {Promise<void>}
 */
export async function openShell(connection, place) {
	const host = await logInToHost(connection, place);
	const { host: address, port } = place.target;
	const target = JSON.stringify({ host: address, port, hostKey: connection.device.hostKey });
	showErrors(() => remember("last", { account: place.title, target }));
	showView("work");
	stayLoggedIn(connection, place, host).catch((error) => {
		// If the connection to the server has ended, the page already shows the better reason.
		if (connection.state !== "ended") {
			showDisconnected(messageOf(error));
		}
	});
}

/**
 * Gives the terminals and the file panel one connection to the host after another. It throws when there is none to be had.
 * @param {Connection} connection
 * @param {Place} place
 * @param {Client} first
 * @returns {Promise<never>}
 */
async function stayLoggedIn(connection, place, first) {
	const login = JSON.stringify([connection.device.hostKey, place.title, place.target.host, place.target.port]);
	let host = first;
	while (true) {
		const current = host;
		attachTerminals(current);
		showErrors(() => openFilePanel(current, login));
		await current.wait();
		host = await logInAgain(connection, place);
	}
}

/**
 * @param {Connection} connection
 * @param {Place} place
 * @returns {Promise<Client>}
 */
async function logInAgain(connection, place) {
	for (let attempt = 1; ; attempt++) {
		await sleep(LOGIN_PAUSE_MS);
		try {
			return await logInToHost(connection, place);
		} catch (error) {
			if (attempt === LOGIN_ATTEMPTS || isFinal(error) || connection.state === "ended") {
				throw error;
			}
		}
	}
}

/**
 * Offers the host a certificate if the server gives one, and then the plain key, which the account's own
 * authorized_keys may list.
 * @param {Connection} connection
 * @param {Place} place
 * @returns {Promise<Client>}
 */
async function logInToHost(connection, { title: account, target }) {
	const server = await connection.whenOnline();
	const { key } = connection.device;
	// The handshake starts at once, since it needs neither answer in its first round trips.
	const hostKey = requestHostKey(server, target);
	const certificate = hostKey.then(() => requestCertificate(server, key, account), ignoreError);
	const keys = certificate.then((granted) => (granted ? [granted, key.wire] : [key.wire]));
	try {
		return await server.jump(target, { user: account, hostKey, keys, sign: (data) => sign(key, data) });
	} catch (error) {
		await hostKey; // If this has failed, it has the better reason.
		if (!messageOf(error).includes("unable to authenticate")) {
			throw error;
		}
		const reason = (await certificate) ? await whyRefused(server, account, target) : "that account is not granted to you";
		const refusal = new Error(`the host does not let you in as ${account}: ${reason}`, { cause: error });
		throw Object.assign(refusal, { isFinal: true });
	}
}

/**
 * Says why an sshd has refused a certificate, as far as the server can tell. It knows only the accounts of its own host.
 * @param {Client} server
 * @param {string} account
 * @param {Place["target"]} target
 * @returns {Promise<string>}
 */
async function whyRefused(server, account, target) {
	const exists = target.host === "127.0.0.1" ? await accountExists(server, account) : undefined;
	if (exists === false) {
		return `the server's host has no account ${account}; ask the operator to create it, or to grant you another`;
	}
	const doubt = exists ? "may be locked" : "may not exist there or be locked";
	return `that account ${doubt}, or its sshd does not trust the key from tw export ssh-ca`;
}
