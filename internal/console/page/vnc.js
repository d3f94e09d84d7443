// This module shows a VNC desktop with noVNC.

import { StreamSocket } from "./desktop-socket.js";
import { RFB } from "./vendor/novnc.js";

/** @import {Attempt} from "./desktop.js" */

/**
 * @param {Attempt} attempt
 * @returns {Promise<void>}
 */
export async function run(attempt) {
	const rfb = new RFB(attempt.screen, new StreamSocket(await attempt.dial()));
	// A desktop that cannot take the window's size is scaled to fit.
	rfb.resizeSession = true;
	rfb.scaleViewport = true;
	rfb.background = "transparent";
	let isConnected = false;
	rfb.addEventListener("connect", () => {
		isConnected = true;
		attempt.connected({ pressCtrlAltDel: () => rfb.sendCtrlAltDel(), setClipboard: (text) => rfb.clipboardPasteFrom(text) });
	});
	rfb.addEventListener("clipboard", ({ detail }) => attempt.copied(detail.text));
	rfb.addEventListener("credentialsrequired", async ({ detail }) => {
		rfb.sendCredentials(await attempt.credentials(detail.types.includes("username")));
	});
	await new Promise((resolve, reject) => {
		rfb.addEventListener("serververification", ({ detail }) => {
			attempt.check({ noun: "key", bytes: detail.publickey }).then(() => rfb.approveServer(), reject);
		});
		rfb.addEventListener("securityfailure", ({ detail }) => {
			reject(new Error(`the desktop has refused the login: ${detail.reason ?? "the password may be wrong"}`));
		});
		rfb.addEventListener("disconnect", resolve);
	});
	if (!isConnected) {
		throw new Error("no VNC server answers there, or it offers no login that this page knows, such as VncAuth");
	}
}
