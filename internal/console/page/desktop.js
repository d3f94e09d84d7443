// This module keeps a remote desktop connected. vnc.js and rdp.js speak the protocols, and desktop-view.js has the controls.

import { fetchAsset } from "./assets.js";
import { checkIdentity } from "./desktop-trust.js";
import { DesktopView } from "./desktop-view.js";
import { messageOf, showView, sleep } from "./ui.js";

/** @import {Connection} from "./connection.js" */
/** @import {Identity} from "./desktop-trust.js" */
/** @import {Server, Stream} from "./engine.js" */
/** @import {Place} from "./places.js" */

/** @typedef {{username: string, password: string}} Credentials */

/**
 * An Attempt is what a protocol needs for one connection.
 * @typedef {object} Attempt
 * @property {string} name is the service's.
 * @property {HTMLElement} screen is empty, and gets a canvas.
 * @property {() => Promise<Stream>} dial returns a stream that is closed after the attempt.
 * @property {(hasUser: boolean) => Promise<Credentials>} credentials
 * @property {(identity: Identity) => Promise<void>} check throws unless the desktop may have the password.
 * @property {(text: string) => void} copied is called when the desktop's clipboard has new text.
 * @property {(viewer: Viewer) => void} connected is called once the desktop has let the person in.
 */

/**
 * A Viewer controls a desktop that is connected. Its canvas takes the keyboard and the mouse.
 * @typedef {{pressCtrlAltDel(): void, setClipboard(text: string): void}} Viewer
 */

/**
 * A Protocol's run returns when the desktop's connection has ended, and throws if there is more to say than that.
 * @typedef {{run(attempt: Attempt): Promise<void>}} Protocol
 */

/** A server that stops closes its forwards first, and their session within this time. */
const SESSION_END_MS = 1000;

/**
 * Shows a desktop, and from then on connects again whenever the session at the server is lost.
 * @param {Connection} connection
 * @param {Place} place
 * @returns {Promise<void>}
 */
export async function openDesktop(connection, place) {
	const [protocol] = await Promise.all([place.kind === "rdp" ? import("./rdp.js") : import("./vnc.js"), loadStyles()]);
	const view = new DesktopView(place.title);
	showView("desktop");
	// This ends only with the connection to the server, and the page says why that has.
	new Desktop(connection, place, protocol, view).stayConnected().catch(() => view.showStatus("This desktop has ended."));
}

/** @returns {Promise<void>} */
async function loadStyles() {
	const response = await fetchAsset("./desktop.css");
	document.adoptedStyleSheets.push(await new CSSStyleSheet().replace(await response.text()));
}

class Desktop {
	#connection;
	#target;
	#protocol;
	#view;

	/**
	 * These are held only here, and only to connect again after a lost session.
	 * @type {Credentials | undefined}
	 */
	#credentials;

	/**
	 * @param {Connection} connection
	 * @param {Place} place
	 * @param {Protocol} protocol
	 * @param {DesktopView} view
	 */
	constructor(connection, { kind, title }, protocol, view) {
		this.#connection = connection;
		this.#target = { kind, host: title, port: 0 };
		this.#protocol = protocol;
		this.#view = view;
	}

	/** @returns {Promise<never>} */
	async stayConnected() {
		while (true) {
			this.#view.showStatus("Connecting…");
			const server = await this.#connection.whenOnline();
			const problem = await this.#connect(server).then(() => "the desktop has closed the connection", messageOf);
			this.#view.showStatus("Disconnected.");
			const isLost = await Promise.race([server.wait().then(() => true), sleep(SESSION_END_MS)]);
			if (isLost) {
				await this.#awaitSessionAfter(server);
			} else {
				// Someone who has logged out, or whose seat another has taken, is not logged in again unasked.
				this.#credentials = undefined;
				await this.#view.offerRetry(this.#isGranted() ? problem : "this desktop is not granted to you");
			}
		}
	}

	/**
	 * @param {Server} lost
	 * @returns {Promise<void>}
	 */
	async #awaitSessionAfter(lost) {
		this.#view.showStatus("Connecting…");
		while ((await this.#connection.whenOnline()) === lost) {
			await this.#connection.nextChange();
		}
	}

	/** @returns {boolean} */
	#isGranted() {
		return this.#connection.targets.some(({ kind, host }) => kind === this.#target.kind && host === this.#target.host);
	}

	/**
	 * @param {Server} server
	 * @returns {Promise<void>}
	 */
	async #connect(server) {
		const target = this.#target;
		/** @type {Stream | undefined} */
		let stream;
		try {
			await this.#protocol.run({
				name: target.host,
				screen: this.#view.newScreen(),
				dial: async () => {
					stream = await server.open(target);
					return stream;
				},
				credentials: async (hasUser) => {
					this.#credentials ??= await this.#view.askToLogIn(hasUser);
					return this.#credentials;
				},
				check: (identity) => checkIdentity({ server, hostKey: this.#connection.device.hostKey, target }, identity),
				copied: (text) => this.#view.clipboard.receive(text),
				connected: (viewer) => this.#view.attach(viewer),
			});
		} finally {
			stream?.close();
			this.#view.detach();
		}
	}
}
