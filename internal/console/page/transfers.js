// This module has what uploads and downloads share: a row that shows the progress and can cancel, and the list of failures.

import { formatDuration, formatSize } from "./format.js";
import { create, element, messageOf } from "./ui.js";

const DRAW_INTERVAL_MS = 500;

/** The speed is the average over so many intervals. */
const SPEED_INTERVALS = 10;

/** So many files move at once, which hides the round trips of small ones. */
const FILES_AT_ONCE = 4;

/** The notice names at most so many files that have failed, and counts the rest. */
const NAMED_FAILURES = 10;

/**
 * Shows a transfer's row while work runs. It then throws an error that names the files that have failed, if any have.
 * Cancelling is not an error.
 * @param {string} label
 * @param {"upload" | "download"} verb
 * @param {(transfer: Transfer) => Promise<void>} work
 * @returns {Promise<void>}
 */
export async function runTransfer(label, verb, work) {
	const transfer = new Transfer(label);
	await transfer.attempt(label, () => work(transfer));
	const failures = transfer.finish();
	if (failures.length === 0) {
		return;
	}
	const named = failures.slice(0, NAMED_FAILURES);
	if (failures.length > named.length) {
		named.push(`and ${failures.length - named.length} more`);
	}
	throw new Error(`could not ${verb} ${named.join("; ")}`);
}

/** A Transfer is all that one action of the person moves, which can be many files. */
export class Transfer {
	#total = 0;
	#moved = 0;
	#isCancelled = false;

	/** @type {string[]} */
	#failures = [];

	/** @type {{time: number, moved: number}[]} */
	#samples = [];

	#bar;
	#status = create("small", {}, "Starting…");
	#row;
	#timer = setInterval(() => this.#drawStatus(), DRAW_INTERVAL_MS);

	/** @param {string} label */
	constructor(label) {
		this.#bar = create("progress", { value: 0, ariaLabel: label });
		const cancelButton = create("button", { onclick: () => this.#cancel(), ariaLabel: `Cancel ${label}` }, "Cancel");
		this.#row = create("li", {}, create("span", {}, label), cancelButton, this.#bar, this.#status);
		element("transfers").append(this.#row);
	}

	/**
	 * Runs one step, and reports whether it has worked. A failure is noted under the name. Once the transfer has been cancelled,
	 * no step runs.
	 * @param {string} name
	 * @param {() => Promise<unknown>} step
	 * @returns {Promise<boolean>}
	 */
	async attempt(name, step) {
		try {
			this.throwIfCancelled();
			await step();
			return true;
		} catch (error) {
			if (!this.#isCancelled) {
				this.#failures.push(`${name} (${messageOf(error)})`);
			}
			return false;
		}
	}

	/**
	 * Moves files, a few at a time. One that fails does not stop the others. move calls progress with the size of each chunk,
	 * which throws once the transfer has been cancelled.
	 * @template {{path: string, size: number}} Item
	 * @param {Item[]} items
	 * @param {(item: Item, progress: (byteCount: number) => void) => Promise<void>} move
	 * @returns {Promise<void>}
	 */
	async moveAll(items, move) {
		this.#total = items.reduce((sum, item) => sum + item.size, 0);
		this.#bar.max = Math.max(this.#total, 1);
		this.#samples = [{ time: performance.now(), moved: 0 }];
		const queue = items.values();
		const work = async () => {
			for (const item of queue) {
				let left = item.size;
				/** @param {number} byteCount */
				const progress = (byteCount) => {
					this.throwIfCancelled();
					left -= byteCount;
					this.#advance(byteCount);
				};
				await this.attempt(item.path, () => move(item, progress));
				// The file may have failed, or have changed its size.
				this.#total -= left;
				this.#bar.max = Math.max(this.#total, 1);
			}
		};
		await Promise.all(Array.from({ length: FILES_AT_ONCE }, work));
	}

	throwIfCancelled() {
		if (this.#isCancelled) {
			throw new Error("cancelled");
		}
	}

	/**
	 * Removes the row, and returns the failures.
	 * @returns {string[]}
	 */
	finish() {
		clearInterval(this.#timer);
		this.#row.remove();
		return this.#failures;
	}

	#cancel() {
		this.#isCancelled = true;
		this.#status.textContent = "Cancelling…";
	}

	/** @param {number} byteCount */
	#advance(byteCount) {
		// From then on the timer moves the bar, since drawing it for every chunk would slow the transfer.
		if (this.#moved === 0) {
			this.#bar.value = byteCount;
		}
		this.#moved += byteCount;
	}

	#drawStatus() {
		const [oldest] = this.#samples;
		if (!oldest || this.#isCancelled) {
			return;
		}
		const now = { time: performance.now(), moved: this.#moved };
		this.#samples = [...this.#samples, now].slice(-SPEED_INTERVALS);
		const bytesPerSecond = (1000 * (now.moved - oldest.moved)) / (now.time - oldest.time);
		const left = Math.max(this.#total - this.#moved, 0);
		const pace =
			bytesPerSecond > 0 ? `${formatSize(bytesPerSecond)}/s · ${formatDuration(left / bytesPerSecond)} left` : "waiting";
		this.#bar.value = this.#moved;
		this.#status.textContent = `${formatSize(this.#moved)} of ${formatSize(this.#total)} · ${pace}`;
	}
}
