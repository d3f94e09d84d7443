// This module runs the terminal's tabs. Each tab has a shell of its own.

import { FitAddon } from "@xterm/addon-fit";
import { Terminal } from "@xterm/xterm";
import { fromBinaryString, toUTF8 } from "./bytes.js";
import { create, element, ignoreError, showErrors } from "./ui.js";

/** @import {Bytes} from "./bytes.js" */
/** @import {Client, Shell} from "./engine.js" */

// A shell has this size until its tab has been laid out.
const INITIAL_COLUMNS = 80;
const INITIAL_ROWS = 24;

const TERMINAL_OPTIONS = {
	fontFamily: "ui-monospace, Menlo, Consolas, monospace",
	fontSize: 14,
	scrollback: 5000,
	theme: { background: "#141518" },
};

const RESET_STYLE = "\x1b[0m";
const HIDE_CURSOR = "\x1b[?25l";

// These undo what a program may have set in a shell that was lost.
const LEAVE_ALTERNATE_SCREEN = "\x1b[?1049l";
const RESET_MODES = "\x1b[!p\x1b[?1000l\x1b[?1006l";

/** @type {Tab[]} */
const openTabs = [];

/** This counts closed tabs too, so that no name is used twice. */
let tabsOpened = 0;

/**
 * Gives the terminals a new connection to the host. The first opens a tab. After a later one, each tab that has lost its
 * shell gets another, and keeps its scrollback.
 * @param {Client} host
 */
export function attachTerminals(host) {
	const addTab = () => showErrors(() => runTab(host));
	element("new-tab").onclick = addTab;
	if (tabsOpened === 0) {
		addTab();
	}
	for (const tab of openTabs.filter((open) => open.hasLostShell)) {
		showErrors(() => tab.runAgain(host));
	}
}

/**
 * Opens a tab with a new shell, and returns when that shell has ended.
 * @param {Client} host
 * @returns {Promise<void>}
 */
async function runTab(host) {
	const shell = await host.shell(INITIAL_COLUMNS, INITIAL_ROWS);
	tabsOpened++;
	const tab = new Tab(`Terminal ${tabsOpened}`, shell);
	openTabs.push(tab);
	selectTab(tab);
	await tab.showOutput();
}

/** @param {Tab | undefined} selected */
function selectTab(selected) {
	for (const tab of openTabs) {
		tab.setSelected(tab === selected);
	}
}

/** @param {Tab} tab */
function closeTab(tab) {
	tab.dispose();
	openTabs.splice(openTabs.indexOf(tab), 1);
	selectTab(openTabs.at(-1));
}

/** A Tab joins one shell to one xterm.js terminal. */
class Tab {
	/** This is true while the tab has no shell because its connection was lost. */
	hasLostShell = false;

	#shell;
	#label;
	#screen = create("div", {});
	#terminal = new Terminal(TERMINAL_OPTIONS);
	#fitAddon = new FitAddon();
	#resizeObserver = new ResizeObserver(() => this.#fitToScreen());

	/** Each write to the shell waits for this one, so that keys arrive in order. */
	#lastWrite = Promise.resolve();

	/**
	 * Adds the tab to the page.
	 * @param {string} name
	 * @param {Shell} shell
	 */
	constructor(name, shell) {
		this.#shell = shell;
		const selectButton = create("button", { onclick: () => selectTab(this) }, name);
		const closeButton = create("button", { onclick: () => closeTab(this), ariaLabel: `Close ${name}` }, "×");
		this.#label = create("div", {}, selectButton, closeButton);
		element("tabs").append(this.#label);
		element("screens").append(this.#screen);

		const terminal = this.#terminal;
		terminal.loadAddon(this.#fitAddon);
		terminal.open(this.#screen);
		terminal.onData((text) => this.#send(toUTF8(text)));
		terminal.onBinary((text) => this.#send(fromBinaryString(text)));
		// This fails only when the shell has ended, which showOutput reports.
		terminal.onResize(({ cols, rows }) => this.#shell.resize(cols, rows).catch(ignoreError));
		terminal.attachCustomKeyEventHandler((event) => this.#filterKey(event));
		this.#resizeObserver.observe(this.#screen);
	}

	/** @param {boolean} selected */
	setSelected(selected) {
		this.#label.ariaCurrent = String(selected);
		this.#screen.hidden = !selected;
		if (selected) {
			this.#terminal.focus();
		}
	}

	/**
	 * Copies the shell's output to the terminal until the shell ends or the tab is closed. It reads no faster than the
	 * terminal can draw.
	 * @returns {Promise<void>}
	 */
	async showOutput() {
		while (true) {
			const chunk = await this.#shell.read();
			if (!this.#screen.isConnected) {
				return;
			}
			if (!chunk) {
				this.#terminal.write(`\r\n${RESET_STYLE}[This terminal has ended.]${HIDE_CURSOR}`);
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
		const terminal = this.#terminal;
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
		this.#shell.close();
		this.#resizeObserver.disconnect();
		this.#label.remove();
		this.#screen.remove();
		this.#terminal.dispose();
	}

	/**
	 * @param {Bytes} bytes
	 * @returns {Promise<void>}
	 */
	#draw(bytes) {
		return new Promise((resolve) => this.#terminal.write(bytes, resolve));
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

	/**
	 * Reports whether a key goes to the shell. Ctrl-V does not, so that the browser pastes. Ctrl-C copies instead
	 * while text is selected.
	 * @param {KeyboardEvent} event
	 * @returns {boolean}
	 */
	#filterKey(event) {
		const isPaste = event.ctrlKey && event.code === "KeyV";
		const isCopy = event.ctrlKey && event.code === "KeyC" && this.#terminal.hasSelection();
		if (isCopy && event.type === "keydown") {
			event.preventDefault();
			navigator.clipboard.writeText(this.#terminal.getSelection());
			this.#terminal.clearSelection();
		}
		return !isPaste && !isCopy;
	}
}
