// This module logs in to an account on the host, at the host's own sshd, through the connection to the server.

import { remember } from "./device.js";
import { isFinal } from "./engine.js";
import { openFilePanel } from "./files.js";
import { sign } from "./keys.js";
import { attachTerminals } from "./terminal.js";
import { requestCertificate, requestHostKey } from "./tunnel.js";
import { messageOf, showDisconnected, showErrors, showView, sleep } from "./ui.js";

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
	const hostKey = await requestHostKey(server, target);
	const certificate = await requestCertificate(server, key, account);
	try {
		return await server.jump(target, {
			user: account,
			hostKey,
			keys: certificate ? [certificate, key.wire] : [key.wire],
			sign: (data) => sign(key, data),
		});
	} catch (error) {
		if (!messageOf(error).includes("unable to authenticate")) {
			throw error;
		}
		const reason = certificate
			? "that account may not exist there or be locked, or its sshd does not trust the key from tw export ssh-ca"
			: "that account is not granted to you";
		const refusal = new Error(`the host does not let you in as ${account}: ${reason}`, { cause: error });
		throw Object.assign(refusal, { isFinal: true });
	}
}
