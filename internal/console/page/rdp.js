// This module shows an RDP desktop with IronRDP. That leaves TLS to a proxy, which here is the Go program in ../rdptls.

import { fetchAsset } from "./assets.js";
import { fromBase64 } from "./bytes.js";
import { StreamSocket } from "./desktop-socket.js";
import { forwardInput, pressCtrlAltDel } from "./rdp-input.js";
import { create, ignoreError } from "./ui.js";
import { Backend, displayControl, host, init } from "./vendor/ironrdp.js";

/** @import {Bytes} from "./bytes.js" */
/** @import {Attempt, Credentials} from "./desktop.js" */
/** @import {Sink, Source, Stream} from "./engine.js" */
/** @import {ClipboardData, Session, SessionBuilder} from "./vendor/ironrdp.js" */

/**
 * A SecureStream is the inside of TLS. Its chain is in base64, and response answers IronRDP's request.
 * @typedef {Source & Sink & {chain: string[], response: Bytes}} SecureStream
 */

// RDP allows sizes between these, and only even widths.
const MIN_SIZE = 200;
const MAX_SIZE = 8192;
const RESIZE_PAUSE_MS = 200;

/** IronRDP's kinds of error for a wrong password, a failed login and an account without the right. */
const REFUSALS = [1, 2, 3];

/** @type {Promise<void> | undefined} */
let loading;

/**
 * Starts both programs once. After a failure, the next call tries again.
 * @returns {Promise<void>}
 */
function load() {
	loading ??= startPrograms().catch((error) => {
		loading = undefined;
		throw error;
	});
	return loading;
}

/** @returns {Promise<void>} */
async function startPrograms() {
	const Go = Reflect.get(globalThis, "Go");
	const go = new Go();
	host.wasm = fetchAsset("./vendor/ironrdp.wasm");
	const [{ instance }] = await Promise.all([
		WebAssembly.instantiateStreaming(fetchAsset("./rdptls.wasm"), go.importObject),
		init("OFF"),
	]);
	// The program never ends, but it has set twCleanPath by the time that it first blocks.
	go.run(instance);
}

/**
 * @param {Attempt} attempt
 * @returns {Promise<void>}
 */
export async function run(attempt) {
	// The programs load while the person types. A failure is reported by the second call.
	load().catch(ignoreError);
	const credentials = await attempt.credentials(true);
	await load();
	const proxy = new Proxied(await attempt.dial(), attempt);
	host.newSocket = () => new StreamSocket(proxy);
	const canvas = create("canvas", {});
	attempt.screen.className = "rdp";
	attempt.screen.append(canvas);
	const clipboard = { text: "" };
	/** @type {Session | undefined} */
	let session;
	try {
		session = await configure(attempt, credentials, canvas)
			.forceClipboardUpdateCallback(() => offerText(session, clipboard.text))
			.connect();
	} catch (error) {
		throw proxy.failure ?? explain(error);
	}
	const current = session;
	attempt.connected({
		pressCtrlAltDel: () => pressCtrlAltDel(current),
		setClipboard: (text) => {
			clipboard.text = text;
			offerText(current, text);
		},
	});
	await show(current, attempt.screen, canvas);
}

/**
 * @param {Attempt} attempt
 * @param {Credentials} credentials
 * @param {HTMLCanvasElement} canvas
 * @returns {SessionBuilder}
 */
function configure(attempt, { username, password }, canvas) {
	const [user, domain = ""] = username.split("\\").reverse();
	const { width, height } = sizeFor(attempt.screen);
	// IronRDP insists on a proxy's address and a token, which go nowhere here.
	return new Backend.SessionBuilder()
		.proxyAddress("wss://proxy.invalid")
		.authToken("none")
		.destination(attempt.name)
		.username(user)
		.serverDomain(domain)
		.password(password)
		.desktopSize(new Backend.DesktopSize(width, height))
		.extension(displayControl(true))
		.renderCanvas(canvas)
		.setCursorStyleCallbackContext(canvas)
		.setCursorStyleCallback(setCursor)
		.remoteClipboardChangedCallback((/** @type {ClipboardData} */ data) => {
			const item = data.items().find((candidate) => candidate.mimeType() === "text/plain");
			if (item) {
				attempt.copied(item.value());
			}
		});
}

/**
 * Runs a session until it ends. The desktop is asked to follow the screen's size, and is scaled if it does not.
 * @param {Session} session
 * @param {HTMLElement} screen
 * @param {HTMLCanvasElement} canvas
 * @returns {Promise<void>}
 */
async function show(session, screen, canvas) {
	const ended = new AbortController();
	const { width, height } = session.desktopSize();
	Object.assign(canvas, { width, height });
	forwardInput(session, canvas, ended.signal);
	let timer = 0;
	const observer = new ResizeObserver(() => {
		clearTimeout(timer);
		timer = setTimeout(() => resize(session, screen, canvas), RESIZE_PAUSE_MS);
	});
	observer.observe(screen);
	// Most servers end by closing the connection, which IronRDP takes for an error.
	await session.run().catch(ignoreError);
	observer.disconnect();
	clearTimeout(timer);
	ended.abort();
}

/**
 * @param {Session} session
 * @param {HTMLElement} screen
 * @param {HTMLCanvasElement} canvas
 */
function resize(session, screen, canvas) {
	const { width, height } = sizeFor(screen);
	if (screen.checkVisibility() && (width !== canvas.width || height !== canvas.height)) {
		session.resize(width, height);
	}
}

/**
 * @param {HTMLElement} screen
 * @returns {{width: number, height: number}}
 */
function sizeFor(screen) {
	// A screen that is hidden behind the home page has no size.
	const sizes = [screen.clientWidth || innerWidth, screen.clientHeight || innerHeight];
	const [width, height] = sizes.map((size) => Math.min(Math.max(size, MIN_SIZE), MAX_SIZE));
	return { width: width - (width % 2), height };
}

/**
 * @param {Session | undefined} session
 * @param {string} text
 */
function offerText(session, text) {
	const data = new Backend.ClipboardData();
	if (text !== "") {
		data.addText("text/plain", text);
	}
	// This fails only with the session.
	session?.onClipboardPaste(data).catch(ignoreError);
}

/**
 * @this {HTMLCanvasElement}
 * @param {"default" | "hidden" | "url"} kind
 * @param {string} url
 * @param {number} x
 * @param {number} y
 */
function setCursor(kind, url, x, y) {
	const styles = { default: "default", hidden: "none", url: `url(${url}) ${x} ${y}, default` };
	this.style.cursor = styles[kind];
}

/**
 * @param {unknown} error
 * @returns {unknown}
 */
function explain(error) {
	if (error instanceof Error) {
		return error;
	}
	const ironError = /** @type {{kind(): number, backtrace(): string}} */ (error);
	if (REFUSALS.includes(ironError.kind())) {
		return new Error("the desktop has refused the login; check the user name and the password");
	}
	const [detail] = ironError.backtrace().split("\n");
	return new Error(`the desktop has not let you in, so check the user name and the password (${detail})`);
}

/** This is the stream that IronRDP sees. Its first write starts TLS, and it gets no answer until the certificate is trusted. */
class Proxied {
	/**
	 * This is why TLS was not started, or not trusted.
	 * @type {unknown}
	 */
	failure;

	#desktop;
	#attempt;
	#hasResponded = false;

	/** @type {Promise<SecureStream | undefined>} */
	#secure;

	/** @type {((request: Bytes) => void) | undefined} */
	#start;

	/**
	 * @param {Stream} desktop
	 * @param {Attempt} attempt
	 */
	constructor(desktop, attempt) {
		this.#desktop = desktop;
		this.#attempt = attempt;
		this.#secure = new Promise((resolve) => {
			this.#start = (request) => resolve(this.#handshake(request));
		});
	}

	/**
	 * @param {Bytes} request
	 * @returns {Promise<SecureStream | undefined>}
	 */
	async #handshake(request) {
		this.#start = undefined;
		try {
			/** @type {SecureStream} */
			const secure = await Reflect.get(globalThis, "twCleanPath")(this.#desktop, request);
			await this.#attempt.check({ noun: "certificate", bytes: fromBase64(secure.chain[0]), chain: secure.chain });
			return secure;
		} catch (error) {
			this.failure = error;
			return undefined;
		}
	}

	/** @returns {Promise<Bytes | undefined>} */
	async read() {
		const secure = await this.#secure;
		if (this.#hasResponded) {
			return secure?.read();
		}
		this.#hasResponded = true;
		return secure?.response;
	}

	/**
	 * @param {Bytes} bytes
	 * @returns {Promise<void>}
	 */
	async write(bytes) {
		if (this.#start) {
			this.#start(bytes);
			return;
		}
		await (await this.#secure)?.write(bytes);
	}

	close() {
		this.#desktop.close();
	}
}
