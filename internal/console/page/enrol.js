// This module sets the browser up as a device, from an invite, a login link or a bundle.

import { forgetAll, listDevices, recall, remember, rememberDevice } from "./device.js";
import { askForText, askToConfirm } from "./dialog.js";
import { generateKey, importKey } from "./keys.js";
import { restartUnasked, warningOfRestart } from "./leave.js";
import { enrol } from "./tunnel.js";
import { showNotice } from "./ui.js";

/** @import {Bytes} from "./bytes.js" */
/** @import {Code} from "./codes.js" */
/** @import {Device} from "./device.js" */
/** @import {Engine} from "./engine.js" */
/** @import {Key} from "./keys.js" */
/** @import {Tokens} from "./tunnel.js" */

const MAX_BUNDLE_SIZE = 1 << 20;

/**
 * Starts to enrol with an invite or a login link. The key is stored before the server hears of it, so that the
 * request can be repeated if the answer is lost.
 * @param {Engine} engine
 * @param {Code} code
 * @param {string} text is what the code was found in.
 * @returns {Promise<boolean>} is true if there is a new device. For a login link, the page goes on to the provider instead.
 */
export async function enrolWithCode(engine, code, text) {
	const link = code.kind === "login" ? text : undefined;
	if (!(await confirmReplacingDevice(code.hostKey, link))) {
		return false;
	}
	const key = await keyFor(code);
	await remember("enrolling", { code, link, key });
	if (link) {
		// That document gets an ID token, and comes back to this one, which then calls finishEnrolment.
		location.assign("signon.html");
		return false;
	}
	return finishEnrolment(engine);
}

/**
 * Returns the key of an earlier attempt with the same invite, because the server may have registered it. Any other
 * code gets a new key.
 * @param {Code} code
 * @returns {Promise<Key>}
 */
async function keyFor(code) {
	const earlier = await recall("enrolling");
	if (code.kind === "invite" && earlier?.code.secret === code.secret) {
		return earlier.key;
	}
	return generateKey();
}

/**
 * Completes the stored enrolment, if there is one, and reports whether it has.
 * @param {Engine} engine
 * @param {Tokens} [tokens] are those of a sign-on.
 * @returns {Promise<boolean>}
 */
export async function finishEnrolment(engine, tokens) {
	const enrolment = await recall("enrolling");
	if (!enrolment) {
		return false;
	}
	const save = (/** @type {Device} */ device) => rememberDevice(device.hostKey, device);
	if (!(await enrol(engine, enrolment, { tokens }, save))) {
		const question = "This invite gives no shell or desktop, and works only once. Its ports need tw connect. Use it up here?";
		if (!(await askToConfirm(question, "Use it up"))) {
			showNotice("the invite is unused: install tw, and run tw connect with the invite or the link after it");
			return false;
		}
		await enrol(engine, enrolment, { tokens, evenIfUseless: true }, save);
	}
	await remember("enrolling", undefined);
	return true;
}

/**
 * Makes the browser a device with the key of a bundle, and reports whether it has.
 * @param {Engine} engine
 * @param {File} file
 * @returns {Promise<boolean>}
 */
export async function importBundle(engine, file) {
	const bytes = new Uint8Array(await file.slice(0, MAX_BUNDLE_SIZE).arrayBuffer());
	const { privateKey, relays, hostKey, uuid, user } = await engine.readBundle(bytes);
	const pair = await unlockKey(engine, privateKey);
	if (!(pair && (await confirmReplacingDevice(hostKey)))) {
		return false;
	}
	await rememberDevice(hostKey, { relays, hostKey, uuid, user, key: await importKey(pair) });
	return true;
}

/**
 * Reads a private key, and asks for its passphrase if it has one. It returns undefined if the person cancels.
 * @param {Engine} engine
 * @param {string} privateKey
 * @returns {Promise<Bytes | undefined>}
 */
async function unlockKey(engine, privateKey) {
	const pair = await engine.readKey(privateKey, "");
	if (pair) {
		return pair;
	}
	const passphrase = await askForText("The bundle's passphrase", "Unlock", { type: "password" });
	if (!passphrase) {
		return undefined;
	}
	return engine.readKey(privateKey, passphrase);
}

/**
 * Asks before this browser's key for a server is lost, and reports whether to go on. Signing on again with the same login
 * link needs no question.
 * @param {string} hostKey
 * @param {string} [link] is the login link that is being used.
 * @returns {Promise<boolean>}
 */
async function confirmReplacingDevice(hostKey, link) {
	const device = (await listDevices()).find((other) => other.hostKey === hostKey);
	if (!device) {
		return true;
	}
	if (link && device.link === link) {
		return true;
	}
	return askToConfirm(`This browser is set up for ${device.user} at ${device.relays[0].server}. Replace that?`, "Replace");
}

/**
 * Deletes the key for one server, if the person confirms it.
 * @param {Device} device
 * @returns {Promise<void>}
 */
export async function forgetDevice(device) {
	const question = `Delete this browser's key for ${device.relays[0].server}? You will need a new invite, a bundle or a sign-on.`;
	if (await askToConfirm(question + warningOfRestart(), "Forget")) {
		await rememberDevice(device.hostKey, undefined);
		restartUnasked();
	}
}

/**
 * Deletes every key, if the person confirms it.
 * @returns {Promise<void>}
 */
export async function forgetDevices() {
	const question = "Delete this browser's keys? For each server, you will need a new invite, a bundle or a sign-on.";
	if (await askToConfirm(question + warningOfRestart(), "Forget")) {
		await forgetAll();
		restartUnasked();
	}
}
