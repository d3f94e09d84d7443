// The terminal's tabs, each with a shell of its own.

import { FitAddon } from "@xterm/addon-fit";
import { Terminal } from "@xterm/xterm";
import { encode } from "./bytes.js";
import { element, guarded, make } from "./ui.js";

/** @type {{tab: HTMLElement, screen: HTMLElement, terminal: Terminal}[]} */
const open = [];
let opened = 0;

/** @param {HTMLElement | undefined} chosen */
function select(chosen) {
	for (const { tab, screen, terminal } of open) {
		tab.ariaCurrent = String(tab === chosen);
		screen.hidden = tab !== chosen;
		if (tab === chosen) terminal.focus();
	}
}

/** Leaves Ctrl-V, and Ctrl-C on a selection, to the browser. @param {Terminal} terminal @param {KeyboardEvent} event */
function isForShell(terminal, event) {
	const copies = event.ctrlKey && event.code === "KeyC" && terminal.hasSelection();
	if (copies && event.type === "keydown") {
		event.preventDefault();
		navigator.clipboard.writeText(terminal.getSelection());
		terminal.clearSelection();
	}
	return !copies && !(event.ctrlKey && event.code === "KeyV");
}

/** @param {import("./engine.js").Client} host */
async function openTab(host) {
	const shell = await host.shell(80, 24);
	const terminal = new Terminal({ fontFamily: "ui-monospace, Menlo, Consolas, monospace", fontSize: 14, scrollback: 5000, theme: { background: "#141518" } });
	const fit = new FitAddon();
	const screen = make("div", {});
	const resizing = new ResizeObserver(() => screen.offsetWidth > 0 && fit.fit());
	const name = `Terminal ${++opened}`;
	const close = () => {
		shell.close();
		resizing.disconnect();
		open.splice(open.indexOf(entry), 1);
		tab.remove();
		screen.remove();
		terminal.dispose();
		select(open.at(-1)?.tab);
	};
	const tab = make("div", {}, make("button", { onclick: () => select(tab) }, name), make("button", { onclick: close, ariaLabel: `Close ${name}` }, "×"));
	const entry = { tab, screen, terminal };
	open.push(entry);
	element("tabs").append(tab);
	element("screens").append(screen);
	terminal.loadAddon(fit);
	terminal.open(screen);
	select(tab);

	// Keys must arrive in order. A shell that has ended says so below.
	let sent = Promise.resolve();
	const send = (/** @type {import("./bytes.js").Bytes} */ bytes) => {
		sent = sent.then(() => shell.write(bytes)).catch(() => {});
	};
	terminal.onData((text) => send(encode(text)));
	terminal.onBinary((text) => send(Uint8Array.from(text, (c) => c.charCodeAt(0))));
	terminal.onResize(({ cols, rows }) => shell.resize(cols, rows).catch(() => {}));
	terminal.attachCustomKeyEventHandler((event) => isForShell(terminal, event));
	resizing.observe(screen);

	for (let chunk = await shell.read(); chunk && screen.isConnected; chunk = await shell.read()) {
		await new Promise((written) => terminal.write(chunk ?? "", () => written(undefined)));
	}
	if (screen.isConnected) terminal.write("\r\n\x1b[0m[This terminal has ended.]\x1b[?25l");
}

/** @param {import("./engine.js").Client} host */
export function startTerminals(host) {
	const add = guarded(() => openTab(host));
	element("new-tab").onclick = add;
	add();
}
