// This module gives a stream the shape of a WebSocket, which is what noVNC and IronRDP speak through.

/** @import {Stream} from "./engine.js" */

/** noVNC sets the handlers that start with "on", and IronRDP adds listeners. */
export class StreamSocket extends EventTarget {
	binaryType = "arraybuffer";
	protocol = "";

	/** @type {number} */
	readyState = WebSocket.CONNECTING;

	/** @type {((event: Event) => void) | undefined} */
	onopen;
	/** @type {((event: Event) => void) | undefined} */
	onmessage;
	/** @type {((event: Event) => void) | undefined} */
	onclose;
	/** @type {((event: Event) => void) | undefined} */
	onerror;

	#stream;
	#lastWrite = Promise.resolve();

	/**
	 * The socket opens in a later task, as a real one does, and closes the stream when either ends.
	 * @param {Stream} stream
	 */
	constructor(stream) {
		super();
		this.#stream = stream;
		setTimeout(() => this.#receive());
	}

	/** @param {Uint8Array | Blob} data */
	send(data) {
		// The caller may reuse an array, so that is copied at once.
		const copy = data instanceof Blob ? data.arrayBuffer() : new Uint8Array(data).buffer;
		this.#lastWrite = this.#lastWrite
			.then(async () => this.#stream.write(new Uint8Array(await copy)))
			.catch(() => this.close());
	}

	close() {
		if (this.readyState === WebSocket.CLOSED) {
			return;
		}
		this.readyState = WebSocket.CLOSED;
		this.#stream.close();
		queueMicrotask(() => this.#emit(new CloseEvent("close", { code: 1000, wasClean: true }), this.onclose));
	}

	/** @returns {Promise<void>} */
	async #receive() {
		if (this.readyState === WebSocket.CLOSED) {
			return;
		}
		this.readyState = WebSocket.OPEN;
		try {
			this.#emit(new Event("open"), this.onopen);
			let chunk = await this.#stream.read();
			while (chunk && this.readyState === WebSocket.OPEN) {
				this.#emit(new MessageEvent("message", { data: chunk.slice().buffer }), this.onmessage);
				chunk = await this.#stream.read();
			}
		} finally {
			this.close();
		}
	}

	/**
	 * @param {Event} event
	 * @param {((event: Event) => void) | undefined} handler
	 */
	#emit(event, handler) {
		handler?.(event);
		this.dispatchEvent(event);
	}
}
