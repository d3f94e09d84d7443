// This module keeps one device connected to its server. The engine resumes a session whose route breaks. When a session is
// really lost, this module starts another.

import { isFinal } from "./engine.js";
import { noteFailure, pathTo } from "./relay.js";
import { listAccounts, listPublished, logIn } from "./tunnel.js";
import { messageOf, showErrors, showNotice, sleep } from "./ui.js";
import { learnRelays } from "./updates.js";

/** @import {Device} from "./device.js" */
/** @import {Engine, Server, ServerEvent, Target} from "./engine.js" */

/**
 * A connection is "connecting" while it has no session, and "waiting" while its session has no route. It has "ended" once
 * trying again cannot help.
 * @typedef {"connecting" | "online" | "waiting" | "ended"} State
 */

// The pause between two attempts doubles from the first of these to the second.
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 4000;

/** A Connection sends the event "change" whenever one of its fields has changed. */
export class Connection extends EventTarget {
	/** @type {State} */
	state = "connecting";

	/** This says why the connection is not online. It is empty before the first attempt has failed. */
	problem = "";

	/**
	 * These are what the user may reach, as the server has said last.
	 * @type {Target[]}
	 */
	targets = [];

	/** @type {string[]} */
	accounts = [];

	/**
	 * These are the URLs of those web applications among the targets that are published, by their names.
	 * @type {Map<string, string>}
	 */
	published = new Map();

	/** @type {Server | undefined} */
	#server;

	/**
	 * Starts to connect.
	 * @param {Engine} engine
	 * @param {Device} device
	 */
	constructor(engine, device) {
		super();
		this.device = device;
		this.name = device.relays[0].server;
		document.addEventListener("visibilitychange", () => this.#updateWatch());
		this.#stayConnected(engine);
	}

	/**
	 * Returns the session as soon as there is one that works. If the connection ends first, it throws the reason.
	 * @returns {Promise<Server>}
	 */
	async whenOnline() {
		while (!(this.#server && this.state === "online")) {
			if (this.state === "ended") {
				throw new Error(this.problem);
			}
			await this.nextChange();
		}
		return this.#server;
	}

	/** @returns {Promise<void>} */
	nextChange() {
		return new Promise((resolve) => this.addEventListener("change", () => resolve(), { once: true }));
	}

	/**
	 * @param {Engine} engine
	 * @returns {Promise<void>}
	 */
	async #stayConnected(engine) {
		let pause = FIRST_PAUSE_MS;
		while (this.state !== "ended") {
			const start = performance.now();
			try {
				await this.#runSession(engine);
			} catch (error) {
				this.#setState(isFinal(error) ? "ended" : "connecting", messageOf(error));
			}
			const hasLasted = performance.now() - start > LONGEST_PAUSE_MS;
			pause = hasLasted ? FIRST_PAUSE_MS : Math.min(2 * pause, LONGEST_PAUSE_MS);
			await sleep(pause);
		}
	}

	/**
	 * Logs in, and handles the server's events. When the session ends, it throws the reason.
	 * @param {Engine} engine
	 * @returns {Promise<never>}
	 */
	async #runSession(engine) {
		let isCurrent = true;
		const path = await pathTo(this.device, {
			waiting: (reason) => isCurrent && this.#setState("waiting", reason),
			resumed: () => isCurrent && this.#setState("online", ""),
		});
		const server = await logIn(engine, path, this.device, this.device.key);
		this.#server = server;
		this.#updateWatch();
		// The first answer travels beside the first event. This fails if the session is ending, and the next event then says why.
		const askAccounts = () => listAccounts(server).catch(() => []);
		try {
			await this.#handle(server, ...(await Promise.all([server.nextEvent(), askAccounts()])));
			while (true) {
				await this.#handle(server, await server.nextEvent(), await askAccounts());
			}
		} finally {
			isCurrent = false;
			this.#server = undefined;
			server.close();
		}
	}

	/**
	 * @param {Server} server
	 * @param {ServerEvent} event
	 * @param {string[]} accounts
	 * @returns {Promise<void>}
	 */
	async #handle(server, event, accounts) {
		if (event.message) {
			showNotice(event.message);
		}
		if (event.type !== "access") {
			return;
		}
		const named = { hostKey: this.device.hostKey, serial: event.relaySerial ?? 0, relays: event.relays ?? [] };
		await showErrors(() => learnRelays(named));
		this.targets = event.ports ?? [];
		this.accounts = accounts;
		if (this.targets.some((target) => target.kind === "web")) {
			this.published = await listPublished(server);
		}
		this.#setState("online", "");
	}

	/**
	 * @param {State} state
	 * @param {string} problem
	 */
	#setState(state, problem) {
		if (problem) {
			noteFailure();
		}
		this.state = state;
		this.problem = problem;
		this.dispatchEvent(new Event("change"));
	}

	// A browser slows the timers of a hidden page, which would then take every pause for a dead route.
	#updateWatch() {
		this.#server?.setWatched(!document.hidden);
	}
}
