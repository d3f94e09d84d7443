// This module decides whether a desktop is the one that it should be, before it gets a password.

import { recall, remember } from "./device.js";
import { askToConfirm } from "./dialog.js";

/** @import {Bytes} from "./bytes.js" */
/** @import {Server, Target} from "./engine.js" */

/**
 * An Identity is an RDP desktop's own certificate with the whole chain in base64, or a VNC desktop's key.
 * @typedef {{noun: "certificate" | "key", bytes: Bytes, chain?: string[]}} Identity
 */

/**
 * Accepts what this browser remembers, and what an authority has issued. On a first visit, it also accepts a desktop on the
 * server's own host. For anything else it asks the person, and throws unless they agree.
 * @param {{server: Server, hostKey: string, target: Target}} desktop
 * @param {Identity} identity
 * @returns {Promise<void>}
 */
export async function checkIdentity({ server, hostKey, target }, { noun, bytes, chain }) {
	const fingerprint = await fingerprintOf(bytes);
	const id = `${hostKey} ${target.host}/${target.kind}`;
	const known = (await recall("desktops"))?.[id];
	if (known === fingerprint) {
		return;
	}
	// A refusal means that the server does not vouch for it.
	const vouched = chain ? await server.request("vouch@tw", JSON.stringify({ target, chain })).catch(() => "") : "";
	const isVouchedFor = vouched === "signed" || (vouched === "local" && !known);
	if (!isVouchedFor) {
		const question = known
			? `The ${noun} of ${target.host} has changed. Someone may be posing as that desktop, so ask its operator first.` +
				`\n\nIts SHA-256 fingerprint was\n${known}\n\nand is now\n${fingerprint}`
			: `The server cannot vouch for the ${noun} of ${target.host}. Compare its SHA-256 fingerprint with the one that ` +
				`its operator has.\n\n${fingerprint}`;
		if (!(await askToTrust(question, known ? `Trust the new ${noun}` : "Trust and remember"))) {
			throw new Error(`the desktop's ${noun} was not trusted, so it has not got your password`);
		}
	}
	await navigator.locks.request("desktops", async () =>
		remember("desktops", { ...(await recall("desktops")), [id]: fingerprint }),
	);
}

/**
 * Asks with the focus on Cancel, since the question may come up while the person is typing.
 * @param {string} question
 * @param {string} verb
 * @returns {Promise<boolean>}
 */
function askToTrust(question, verb) {
	const answer = askToConfirm(question, verb);
	document.getElementById("cancel")?.focus();
	return answer;
}

/**
 * Returns a fingerprint as openssl x509 -fingerprint -sha256 writes it.
 * @param {Bytes} bytes
 * @returns {Promise<string>}
 */
async function fingerprintOf(bytes) {
	const sum = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
	return Array.from(sum, (byte) => byte.toString(16).padStart(2, "0").toUpperCase()).join(":");
}
