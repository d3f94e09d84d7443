// This module is the engine's WebSocket. Each message, and each turn of the engine, costs as much as encrypting many kilobytes. So
// the engine is woken once for all that has arrived, and all that it writes in one turn leaves as one message. No timer is used,
// since a browser slows those of a hidden page.

const BATCH_SIZE = 256 << 10;

export class BatchSocket {
	/** The bytes of send and receive pass through this array, because a call from Go is cheap only if it passes numbers. */
	shared = new Uint8Array(BATCH_SIZE);

	#socket;

	/** @type {Uint8Array[]} */
	#arrived = [];

	/** A message on this channel wakes the engine, after the socket's messages that are queued already. */
	#wake = new MessageChannel();
	#isWaking = false;

	#unsent = new Uint8Array(BATCH_SIZE);
	#unsentLength = 0;

	/**
	 * None of the functions is called after close.
	 * @param {WebSocket} socket is connecting, or is open and has had no message.
	 * @param {() => void} onOpen
	 * @param {() => void} onArrival
	 * @param {(reason: string) => void} onClose
	 */
	constructor(socket, onOpen, onArrival, onClose) {
		this.#socket = socket;
		this.#socket.binaryType = "arraybuffer";
		this.#socket.onopen = () => onOpen();
		this.#socket.onclose = (event) => onClose(event.reason);
		this.#socket.onmessage = (event) => {
			this.#arrived.push(new Uint8Array(event.data));
			if (!this.#isWaking) {
				this.#isWaking = true;
				this.#wake.port2.postMessage(undefined);
			}
		};
		this.#wake.port1.onmessage = () => {
			this.#isWaking = false;
			onArrival();
		};
	}

	/**
	 * Moves what has arrived into shared, as far as it fits, and returns the length. It works after close too.
	 * @returns {number}
	 */
	receive = () => {
		let length = 0;
		while (this.#arrived.length > 0 && length < BATCH_SIZE) {
			const message = this.#arrived[0];
			const part = message.subarray(0, BATCH_SIZE - length);
			this.shared.set(part, length);
			length += part.length;
			if (part.length < message.length) {
				this.#arrived[0] = message.subarray(part.length);
			} else {
				this.#arrived.shift();
			}
		}
		return length;
	};

	/**
	 * Sends the start of shared by the end of the engine's turn, and reports whether the socket is open.
	 * @param {number} length
	 * @returns {boolean}
	 */
	send = (length) => {
		if (this.#unsentLength + length > BATCH_SIZE) {
			this.#flush();
		}
		if (this.#unsentLength === 0) {
			queueMicrotask(() => this.#flush());
		}
		this.#unsent.set(this.shared.subarray(0, length), this.#unsentLength);
		this.#unsentLength += length;
		return this.#socket.readyState === WebSocket.OPEN;
	};

	close() {
		this.#flush();
		this.#socket.onopen = null;
		this.#socket.onmessage = null;
		this.#socket.onclose = null;
		this.#socket.close();
		this.#wake.port1.onmessage = null;
		this.#wake.port1.close();
	}

	#flush() {
		if (this.#unsentLength > 0 && this.#socket.readyState === WebSocket.OPEN) {
			this.#socket.send(this.#unsent.subarray(0, this.#unsentLength));
		}
		this.#unsentLength = 0;
	}
}
