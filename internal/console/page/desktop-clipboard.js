// This module moves text between this machine and a desktop. The desktop gets this machine's clipboard only when the person
// pastes. A panel does the same by hand, and stands in for the keyboard on a phone.

import { create, ignoreError } from "./ui.js";

/** @import {Viewer} from "./desktop.js" */

/** These characters are typed with a key of their own. */
const KEYS_OF_CHARACTERS = new Map([
	["\n", "Enter"],
	["\t", "Tab"],
]);

export class DesktopClipboard {
	button = create("button", { id: "toggle-clipboard", ariaPressed: "false" }, "Clipboard");
	panel = create("div", { id: "desktop-clipboard", hidden: true });
	#text = create("textarea", {
		ariaLabel: "The desktop's clipboard",
		placeholder: "The desktop's clipboard",
		spellcheck: false,
	});
	#screen;

	/** @type {Viewer | undefined} */
	#viewer;

	/** This machine's clipboard had this text when it was last seen. Pasting it again must not undo a copy at the desktop. */
	#lastLocal = "";

	/**
	 * This key has asked for a paste, and the desktop has not got it yet.
	 * @type {KeyboardEvent | undefined}
	 */
	#heldKey;

	/** @param {HTMLElement} screen */
	constructor(screen) {
		this.#screen = screen;
		this.button.onclick = () => {
			this.panel.hidden = !this.panel.hidden;
			this.button.ariaPressed = String(!this.panel.hidden);
			this.#text.focus();
		};
		this.#text.autocapitalize = "none";
		this.#text.onchange = () => this.#viewer?.setClipboard(this.#text.value);
		const type = create("button", { id: "type-text", onclick: () => this.#type(this.#text.value) }, "Type it");
		const keys = ["Enter", "Backspace", "Tab", "Escape"].map((key) =>
			create("button", { onclick: () => this.#press(key, key) }, key),
		);
		this.panel.append(this.#text, create("div", {}, type, ...keys));
		screen.addEventListener("keydown", (event) => this.#holdPasteKey(event), { capture: true });
		screen.addEventListener("keyup", () => this.#releaseKey(), { capture: true });
		document.addEventListener("paste", (event) => this.#paste(event));
	}

	/** @param {Viewer | undefined} viewer */
	attach(viewer) {
		this.#viewer = viewer;
		this.#lastLocal = "";
		this.#text.value = "";
	}

	/** @param {string} text is new on the desktop's clipboard. */
	receive(text) {
		this.#text.value = text;
		if (!(document.hasFocus() && this.#screen.checkVisibility())) {
			return;
		}
		// If the browser refuses, the panel still has the text.
		navigator.clipboard.writeText(text).then(() => {
			this.#lastLocal = text;
		}, ignoreError);
	}

	/**
	 * Keeps a key that pastes from the viewer, which would cancel it, until the browser has shown its clipboard.
	 * @param {KeyboardEvent} event
	 */
	#holdPasteKey(event) {
		if (!event.isTrusted) {
			return;
		}
		this.#releaseKey();
		const isV = (event.ctrlKey || event.metaKey) && !event.altKey && event.key.toLowerCase() === "v";
		if (isV || (event.shiftKey && event.key === "Insert")) {
			event.stopPropagation();
			this.#heldKey = event;
			// A browser whose clipboard is empty may not paste at all.
			setTimeout(() => this.#releaseKey());
		}
	}

	/** @param {ClipboardEvent} event */
	#paste(event) {
		if (!this.#screen.contains(document.activeElement)) {
			return;
		}
		const text = event.clipboardData?.getData("text/plain");
		if (text && text !== this.#lastLocal) {
			this.#lastLocal = text;
			this.#text.value = text;
			this.#viewer?.setClipboard(text);
		}
		this.#releaseKey();
	}

	#releaseKey() {
		const held = this.#heldKey;
		this.#heldKey = undefined;
		if (held) {
			const { key, code, ctrlKey, shiftKey, metaKey } = held;
			const locks = {
				modifierCapsLock: held.getModifierState("CapsLock"),
				modifierNumLock: held.getModifierState("NumLock"),
			};
			this.#dispatch("keydown", { key, code, ctrlKey, shiftKey, metaKey, ...locks });
		}
	}

	/** @param {string} text */
	#type(text) {
		for (const character of text) {
			const key = KEYS_OF_CHARACTERS.get(character);
			this.#press(key ?? character, key ?? "");
		}
	}

	/**
	 * @param {string} key
	 * @param {string} code is empty for a character, which is then sent whatever the desktop's keyboard layout is.
	 */
	#press(key, code) {
		this.#dispatch("keydown", { key, code });
		this.#dispatch("keyup", { key, code });
	}

	/**
	 * @param {string} type
	 * @param {KeyboardEventInit} key
	 */
	#dispatch(type, key) {
		this.#screen.querySelector("canvas")?.dispatchEvent(new KeyboardEvent(type, key));
	}
}
