// This module holds what all terminals look like: the colours, which follow the system, and the person's own options, which
// the browser remembers.

import { element, ignoreError, input } from "./ui.js";

/** @import {ITerminalOptions, ITheme} from "@xterm/xterm" */

const DEFAULT_FONT_SIZE = 14;
const MIN_FONT_SIZE = 8;
const MAX_FONT_SIZE = 32;

// These name the options in the browser's storage.
const FONT_SIZE = "terminal-font-size";
const SCREEN_READER = "terminal-screen-reader";

/** This is WCAG's ratio for text. The terminal changes a program's colour where it has less on its background. */
const MIN_CONTRAST = 4.5;

/**
 * The backgrounds of both themes are --page in style.css.
 * @type {ITheme}
 */
const LIGHT = {
	background: "#ffffff",
	foreground: "#1c1e22",
	cursor: "#1c1e22",
	cursorAccent: "#ffffff",
	selectionBackground: "#bac8ff",
	black: "#1c1e22",
	red: "#c22626",
	green: "#1f7a33",
	yellow: "#8a6100",
	blue: "#2f52d1",
	magenta: "#9a30b3",
	cyan: "#0a7285",
	white: "#d5d8de",
	brightBlack: "#626771",
	brightRed: "#a51616",
	brightGreen: "#146325",
	brightYellow: "#704f00",
	brightBlue: "#2340ab",
	brightMagenta: "#7e2394",
	brightCyan: "#075c6b",
	brightWhite: "#ffffff",
};

/** @type {ITheme} */
const DARK = {
	background: "#141518",
	foreground: "#e9eaec",
	cursor: "#e9eaec",
	cursorAccent: "#141518",
	selectionBackground: "#364a94",
	black: "#24262b",
	red: "#f47070",
	green: "#5fc673",
	yellow: "#e2b93d",
	blue: "#7b9bff",
	magenta: "#d580eb",
	cyan: "#45c2d4",
	white: "#d5d8de",
	brightBlack: "#8b909a",
	brightRed: "#ff9c9c",
	brightGreen: "#8ce99a",
	brightYellow: "#ffe066",
	brightBlue: "#a9bcff",
	brightMagenta: "#eab0f8",
	brightCyan: "#8be4f0",
	brightWhite: "#ffffff",
};

const darkScheme = matchMedia("(prefers-color-scheme: dark)");

let fontSize = clampFontSize(Number(recall(FONT_SIZE)) || DEFAULT_FONT_SIZE);
let screenReaderMode = recall(SCREEN_READER) === "true";

/** @returns {ITerminalOptions} */
export function currentOptions() {
	return { fontSize, screenReaderMode, theme: darkScheme.matches ? DARK : LIGHT, minimumContrastRatio: MIN_CONTRAST };
}

/**
 * Starts the options' controls.
 * @param {() => void} onChange is called when currentOptions has changed.
 */
export function startOptions(onChange) {
	/** @param {number} step */
	function changeFontSize(step) {
		fontSize = clampFontSize(fontSize + step);
		remember(FONT_SIZE, String(fontSize));
		element("font-size").textContent = String(fontSize);
		onChange();
	}
	element("font-size").textContent = String(fontSize);
	element("font-smaller").onclick = () => changeFontSize(-1);
	element("font-larger").onclick = () => changeFontSize(1);

	const checkbox = input("screen-reader");
	checkbox.checked = screenReaderMode;
	checkbox.onchange = () => {
		screenReaderMode = checkbox.checked;
		remember(SCREEN_READER, String(screenReaderMode));
		onChange();
	};
	darkScheme.onchange = onChange;
}

/**
 * @param {number} size
 * @returns {number}
 */
function clampFontSize(size) {
	return Math.min(Math.max(Math.round(size), MIN_FONT_SIZE), MAX_FONT_SIZE);
}

/**
 * @param {string} name
 * @returns {string | null}
 */
function recall(name) {
	try {
		return localStorage.getItem(name);
	} catch {
		return null;
	}
}

/**
 * @param {string} name
 * @param {string} value
 */
function remember(name, value) {
	try {
		localStorage.setItem(name, value);
	} catch {
		// Where the storage is full or turned off, the option lasts as long as the page.
		ignoreError();
	}
}
