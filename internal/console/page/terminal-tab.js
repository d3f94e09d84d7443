// This module joins one shell to one xterm.js terminal.

import { FitAddon } from "@xterm/addon-fit";
import { Terminal } from "@xterm/xterm";
import { fromBinaryString, toUTF8 } from "./bytes.js";
import { setWorkOpen } from "./leave.js";
import { useShortcuts, withRowCtrl } from "./terminal-keys.js";
import { useLinks } from "./terminal-links.js";
import { currentOptions } from "./terminal-options.js";
import { useUnicodeWidths } from "./terminal-widths.js";
import { create, element, ignoreError } from "./ui.js";

/** @import {Bytes} from "./bytes.js" */
/** @import {Client, Shell} from "./engine.js" */

const FIXED_OPTIONS = {
	fontFamily: "ui-monospace, Menlo, Consolas, monospace",
	scrollback: 5000,
	// The add-ons for widths and for search need this.
	allowProposedApi: true,
};

const RESET_STYLE = "\x1b[0m";
const HIDE_CURSOR = "\x1b[?25l";

// These undo what a program may have set in a shell that was lost.
const LEAVE_ALTERNATE_SCREEN = "\x1b[?1049l";
const RESET_MODES = "\x1b[!p\x1b[?1000l\x1b[?1006l";

Terminal.strings.promptLabel = "Terminal. Control Shift M leaves it. Its options have a mode for screen readers.";

/** A Tab is a terminal with its label. */
export class Tab {
	/** This is true while the tab has no shell because its connection was lost. */
	hasLostShell = false;

	terminal = new Terminal({ ...FIXED_OPTIONS, ...currentOptions() });

	#shell;
	#label;
	#screen = create("div", {});
	#fitAddon = new FitAddon();
	#resizeObserver = new ResizeObserver(() => this.#fitToScreen());

	/** Each write to the shell waits for this one, so that keys arrive in order. */
	#lastWrite = Promise.resolve();

	/**
	 * Adds the tab to the page.
	 * @param {string} name
	 * @param {Shell} shell
	 * @param {{select: (tab: Tab) => void, close: (tab: Tab) => void}} buttons are what the label's buttons do.
	 */
	constructor(name, shell, { select, close }) {
		this.#shell = shell;
		const selectButton = create("button", { onclick: () => select(this) }, name);
		const closeButton = create("button", { onclick: () => close(this), ariaLabel: `Close ${name}` }, "×");
		this.#label = create("div", {}, selectButton, closeButton);
		element("tabs").append(this.#label);
		element("screens").append(this.#screen);

		const { terminal } = this;
		terminal.loadAddon(this.#fitAddon);
		useUnicodeWidths(terminal);
		useLinks(terminal);
		terminal.open(this.#screen);
		useShortcuts(terminal, () => this.#leaveFor(selectButton));
		terminal.onData((text) => this.#send(toUTF8(withRowCtrl(text))));
		terminal.onBinary((text) => this.#send(fromBinaryString(text)));
		// This fails only when the shell has ended, which showOutput reports.
		terminal.onResize(({ cols, rows }) => this.#shell.resize(cols, rows).catch(ignoreError));
		this.#resizeObserver.observe(this.#screen);
	}

	/** @param {boolean} selected */
	setSelected(selected) {
		this.#label.ariaCurrent = String(selected);
		this.#screen.hidden = !selected;
		if (selected) {
			this.terminal.focus();
		}
	}

	applyOptions() {
		this.terminal.options = currentOptions();
		this.#fitToScreen();
	}

	/**
	 * Copies the shell's output to the terminal until the shell ends or the tab is closed. It reads no faster than the
	 * terminal can draw.
	 * @returns {Promise<void>}
	 */
	async showOutput() {
		setWorkOpen(this, this.#screen.isConnected);
		while (true) {
			const chunk = await this.#shell.read();
			if (!this.#screen.isConnected) {
				return;
			}
			if (!chunk) {
				setWorkOpen(this, false);
				this.terminal.write(`\r\n${RESET_STYLE}[This terminal has ended.]${HIDE_CURSOR}`);
				this.hasLostShell = !(await this.#shell.exited());
				return;
			}
			await this.#draw(chunk);
		}
	}

	/**
	 * Starts a new shell below the output of the last, and returns when that has ended.
	 * @param {Client} host
	 * @returns {Promise<void>}
	 */
	async runAgain(host) {
		const { terminal } = this;
		this.#shell = await host.shell(terminal.cols, terminal.rows);
		this.hasLostShell = false;
		if (terminal.buffer.active.type === "alternate") {
			terminal.write(LEAVE_ALTERNATE_SCREEN);
		}
		terminal.write(`${RESET_MODES}\r\n[Connected again. This is a new shell.]\r\n`);
		await this.showOutput();
	}

	/** Ends the shell, and removes the tab from the page. */
	dispose() {
		setWorkOpen(this, false);
		this.#shell.close();
		this.#resizeObserver.disconnect();
		this.#label.remove();
		this.#screen.remove();
		this.terminal.dispose();
	}

	/**
	 * Moves the focus to a button. Until the terminal is entered again, the Tab key passes over it in both directions.
	 * @param {HTMLButtonElement} button
	 */
	#leaveFor(button) {
		const field = /** @type {HTMLTextAreaElement} */ (this.terminal.textarea);
		field.tabIndex = -1;
		field.addEventListener("focus", () => field.setAttribute("tabindex", "0"), { once: true });
		button.focus();
	}

	/**
	 * @param {Bytes} bytes
	 * @returns {Promise<void>}
	 */
	#draw(bytes) {
		return new Promise((resolve) => this.terminal.write(bytes, resolve));
	}

	/** @param {Bytes} bytes */
	#send(bytes) {
		// A write fails only when the shell has ended, which showOutput reports.
		this.#lastWrite = this.#lastWrite.then(() => this.#shell.write(bytes)).catch(ignoreError);
	}

	#fitToScreen() {
		const isVisible = this.#screen.offsetWidth > 0;
		if (isVisible) {
			this.#fitAddon.fit();
		}
	}
}
