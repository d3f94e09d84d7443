// This module knows the few keys that the page keeps from the shell, and runs the row of keys that a phone lacks.

import { openSearch } from "./terminal-search.js";
import { element, showErrors } from "./ui.js";

/** @import {Terminal} from "@xterm/xterm" */

/** These are the last letters of the arrows' escape sequences. */
const ARROWS = new Map([
	["up", "A"],
	["down", "B"],
	["right", "C"],
	["left", "D"],
]);

const CONTROL_BITS = 0x1f;

/**
 * Gives a terminal the page's shortcuts. Their Shift leaves Ctrl-V, Ctrl-F and Ctrl-M to programs.
 * @param {Terminal} terminal
 * @param {() => void} leave moves the focus out of the terminal, where Tab belongs to the shell.
 */
export function useShortcuts(terminal, leave) {
	const copy = () => copySelection(terminal);
	const find = () => openSearch(terminal);
	const actions = new Map([
		["Ctrl-C", copy],
		["Ctrl-Shift-C", copy],
		["Ctrl-Shift-F", find],
		["Meta-F", find],
		["Ctrl-Shift-M", leave],
	]);
	terminal.attachCustomKeyEventHandler((event) => {
		const name = nameOf(event);
		if (name === "Ctrl-Shift-V") {
			// The browser pastes.
			return false;
		}
		const action = actions.get(name);
		if (!action || (name === "Ctrl-C" && !terminal.hasSelection())) {
			return true;
		}
		if (event.type === "keydown") {
			event.preventDefault();
			showErrors(action);
		}
		return false;
	});
}

/**
 * Names a key with its modifiers, as in "Ctrl-Shift-F". On a layout with no Latin letters, the key's position counts.
 * @param {KeyboardEvent} event
 * @returns {string}
 */
function nameOf({ key, code, ctrlKey, altKey, metaKey, shiftKey }) {
	const letter = /^[ -~]$/.test(key) ? key.toUpperCase() : code.replace("Key", "");
	return [ctrlKey && "Ctrl", altKey && "Alt", metaKey && "Meta", shiftKey && "Shift", letter].filter(Boolean).join("-");
}

/**
 * @param {Terminal} terminal
 * @returns {Promise<void>}
 */
async function copySelection(terminal) {
	const text = terminal.getSelection();
	terminal.clearSelection();
	if (text !== "") {
		await navigator.clipboard.writeText(text);
	}
}

/**
 * Starts the row of keys.
 * @param {() => Terminal | undefined} selected returns the terminal that they type into.
 */
export function startKeyRow(selected) {
	// A key that took the focus would close the phone's keyboard.
	element("keys").onmousedown = (event) => event.preventDefault();
	for (const button of element("keys").querySelectorAll("button")) {
		button.onclick = () => {
			if (button.name === "ctrl") {
				button.ariaPressed = String(button.ariaPressed !== "true");
				selected()?.focus();
				return;
			}
			const terminal = selected();
			terminal?.input(sequenceOf(button.name, terminal));
		};
	}
}

/**
 * @param {string} name is the name of a button in the row.
 * @param {Terminal} terminal
 * @returns {string}
 */
function sequenceOf(name, terminal) {
	const arrow = ARROWS.get(name);
	if (!arrow) {
		return name === "tab" ? "\t" : "\x1b";
	}
	if (releaseCtrl()) {
		return `\x1b[1;5${arrow}`;
	}
	return terminal.modes.applicationCursorKeysMode ? `\x1bO${arrow}` : `\x1b[${arrow}`;
}

/**
 * Applies the row's Ctrl to one typed character. Longer input is a paste, or the terminal's answer to a program.
 * @param {string} text
 * @returns {string}
 */
export function withRowCtrl(text) {
	if (text.length !== 1 || !releaseCtrl()) {
		return text;
	}
	return /[ @-_a-z]/.test(text) ? String.fromCharCode(text.charCodeAt(0) & CONTROL_BITS) : text;
}

/**
 * Lets go of the row's Ctrl, and reports whether it was held.
 * @returns {boolean}
 */
function releaseCtrl() {
	const wasHeld = element("key-ctrl").ariaPressed === "true";
	element("key-ctrl").ariaPressed = "false";
	return wasHeld;
}
