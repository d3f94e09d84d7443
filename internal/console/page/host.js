// This module logs in to an account on the host, at the host's own sshd, through the connection to the server.

import { recall, remember } from "./device.js";
import { openFilePanel } from "./files.js";
import { publicKeyLine, sign } from "./keys.js";
import { startTerminals } from "./terminal.js";
import { listAccounts, requestCertificate, requestHostKey } from "./tunnel.js";
import {
	clearNotice,
	create,
	element,
	input,
	isDisconnected,
	isShown,
	messageOf,
	onSubmit,
	showDisconnected,
	showView,
} from "./ui.js";

/** @import {Device} from "./device.js" */
/** @import {Client} from "./engine.js" */
/** @import {Key} from "./keys.js" */
/** @import {Target} from "./tunnel.js" */

const SSH_PORT = 22;

/**
 * Shows the form that asks for an account and a port. If there is nothing to choose, it logs in at once.
 * @param {Client} server
 * @param {Device} device
 * @param {Target[]} targets are the ports that the user may reach.
 * @returns {Promise<void>}
 */
export async function offerLogin(server, device, targets) {
	const accounts = await listAccounts(server);
	const last = await recall("last");
	const hasOneAccount = accounts.length === 1;

	element("target").replaceChildren(...targets.map((target) => targetOption(target, last?.target)));
	element("accounts").replaceChildren(...accounts.map((account) => create("option", { value: account })));
	element("public-key").textContent = publicKeyLine(device.key);
	const suggestedAccount = hasOneAccount ? accounts[0] : last?.account;
	input("account").value = suggestedAccount ?? "";
	onSubmit("account-form", () => submitLogin(server, device));
	showView("choose");
	input("account").focus();

	const hasObviousTarget = targets.length === 1 || targets.some((target) => target.port === SSH_PORT);
	if (hasOneAccount && hasObviousTarget) {
		await submitLogin(server, device);
	}
}

/**
 * Returns an option whose value is the target as JSON. The one that was used last is selected, or else port 22.
 * @param {Target} target
 * @param {string | undefined} lastValue
 * @returns {HTMLOptionElement}
 */
function targetOption({ host, port }, lastValue) {
	const value = JSON.stringify({ host, port });
	const selected = lastValue === undefined ? port === SSH_PORT : value === lastValue;
	const label = host === "127.0.0.1" ? String(port) : `${host}:${port}`;
	return create("option", { value, selected }, label);
}

/**
 * Logs in as the form says. If that fails, the form is shown again.
 * @param {Client} server
 * @param {Device} device
 * @returns {Promise<void>}
 */
async function submitLogin(server, device) {
	const account = input("account").value.trim();
	const target = input("target").value;
	showView("busy");
	try {
		const host = await logInToHost(server, device.key, account, JSON.parse(target));
		await remember("last", { account, target });
		element("who").textContent = `${account}@${device.relays[0].server}, as ${device.user}`;
		await startWorking(host);
	} finally {
		if (!isShown("work")) {
			showView("choose");
		}
	}
}

/**
 * Offers the host a certificate if the server gives one, and then the plain key, which the account's own
 * authorized_keys may list.
 * @param {Client} server
 * @param {Key} key
 * @param {string} account
 * @param {Target} target
 * @returns {Promise<Client>}
 */
async function logInToHost(server, key, account, target) {
	const hostKey = await requestHostKey(server, target);
	const certificate = await requestCertificate(server, key, account);
	try {
		return await server.jump(target.host, target.port, {
			user: account,
			hostKey,
			keys: certificate ? [certificate, key.wire] : [key.wire],
			sign: (data) => sign(key, data),
			banner() {
				// The page does not show the host's banner.
			},
		});
	} catch (error) {
		if (!messageOf(error).includes("unable to authenticate")) {
			throw error;
		}
		const reason = certificate ? "its sshd must trust the key from tw export ssh-ca" : "that account is not granted to you";
		throw new Error(`the host does not let you in as ${account}: ${reason}`, { cause: error });
	}
}

/**
 * Shows a terminal and the file panel.
 * @param {Client} host
 * @returns {Promise<void>}
 */
async function startWorking(host) {
	clearNotice();
	showView("work");
	host.wait().then(reportHostClosed);
	startTerminals(host);
	await openFilePanel(await host.files());
}

function reportHostClosed() {
	// If the connection to the server has ended too, the page already shows the better reason.
	if (!isDisconnected()) {
		showDisconnected("the connection to the host has ended");
	}
}
