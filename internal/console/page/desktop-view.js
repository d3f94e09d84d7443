// This module draws what surrounds a remote desktop: its buttons, its login form and its state.

import { DesktopClipboard } from "./desktop-clipboard.js";
import { create, ignoreError, isShown, showErrors, toSentence } from "./ui.js";

/** @import {Credentials, Viewer} from "./desktop.js" */

export class DesktopView {
	#name;
	#screen = create("div", { id: "desktop-screen" });
	#overlay = create("div", { id: "desktop-overlay" });
	#ctrlAltDel = create("button", { id: "ctrl-alt-del", disabled: true }, "Ctrl-Alt-Del");
	#lastUsername = "";
	clipboard = new DesktopClipboard(this.#screen);

	/**
	 * Adds the view to the page.
	 * @param {string} name
	 */
	constructor(name) {
		this.#name = name;
		const fullScreen = create("button", { id: "full-screen", hidden: !document.fullscreenEnabled }, "Full screen");
		fullScreen.onclick = () => showErrors(() => this.#toggleFullScreen());
		document.addEventListener("fullscreenchange", () => {
			fullScreen.textContent = document.fullscreenElement ? "Leave full screen" : "Full screen";
		});
		const hint = create("small", {}, "Ctrl-Alt-Home takes the keyboard back from the desktop.");
		const tools = create("nav", { ariaLabel: "Desktop" }, this.#ctrlAltDel, this.clipboard.button, fullScreen, hint);
		const stage = create("div", { id: "desktop-stage" }, this.#screen, this.#overlay);
		document.body.append(create("main", { id: "desktop" }, tools, this.clipboard.panel, stage));
		this.#screen.addEventListener("keydown", (event) => this.#leaveOnShortcut(event), { capture: true });
	}

	/**
	 * Returns the element for a new connection's picture.
	 * @returns {HTMLElement}
	 */
	newScreen() {
		const screen = create("div", {});
		this.#screen.replaceChildren(screen);
		return screen;
	}

	/** @param {Viewer} viewer */
	attach(viewer) {
		this.#overlay.hidden = true;
		this.#overlay.replaceChildren();
		this.clipboard.attach(viewer);
		this.#ctrlAltDel.disabled = false;
		this.#ctrlAltDel.onclick = () => {
			viewer.pressCtrlAltDel();
			this.#focus();
		};
		const canvas = this.#screen.querySelector("canvas");
		Object.assign(canvas ?? {}, { tabIndex: 0, role: "application", ariaLabel: `The desktop ${this.#name}` });
		this.#focus();
	}

	/** Takes the picture away, so that nobody reads or types into a desktop that has ended. */
	detach() {
		this.#screen.replaceChildren();
		this.clipboard.attach(undefined);
		this.#ctrlAltDel.disabled = true;
	}

	/** @param {string} text */
	showStatus(text) {
		this.#show(create("p", { role: "status" }, text));
	}

	/**
	 * Says why the desktop is not connected, and returns when the person wants to connect again.
	 * @param {string} problem
	 * @returns {Promise<void>}
	 */
	offerRetry(problem) {
		const retry = create("button", { id: "desktop-retry", className: "primary" }, "Connect again");
		this.#show(create("p", { role: "alert" }, toSentence(problem)), retry);
		return new Promise((resolve) => retry.addEventListener("click", () => resolve()));
	}

	/**
	 * @param {boolean} hasUser
	 * @returns {Promise<Credentials>}
	 */
	askToLogIn(hasUser) {
		const username = create("input", {
			id: "desktop-user",
			value: this.#lastUsername,
			required: hasUser,
			autocomplete: "off",
		});
		username.autocapitalize = "none";
		const password = create("input", { id: "desktop-password", type: "password", autocomplete: "off" });
		const form = create(
			"form",
			{},
			create("h1", {}, `Log in to ${this.#name}`),
			create("label", { hidden: !hasUser }, "User name", username),
			create("label", {}, "Password", password),
			create("small", {}, "The password is not stored. It stays in this page while the desktop is open."),
			create("button", { className: "primary" }, "Log in"),
		);
		this.#show(form);
		(hasUser && username.value === "" ? username : password).focus();
		return new Promise((resolve) => {
			form.onsubmit = (event) => {
				event.preventDefault();
				this.#lastUsername = username.value.trim();
				resolve({ username: this.#lastUsername, password: password.value });
				password.value = "";
				this.showStatus("Connecting…");
			};
		});
	}

	/** @param {HTMLElement[]} children */
	#show(...children) {
		this.#overlay.replaceChildren(create("div", { className: "card" }, ...children));
		this.#overlay.hidden = false;
	}

	#focus() {
		if (isShown("desktop")) {
			this.#screen.querySelector("canvas")?.focus();
		}
	}

	/** @param {KeyboardEvent} event */
	#leaveOnShortcut(event) {
		if (event.ctrlKey && event.altKey && event.key === "Home") {
			event.preventDefault();
			event.stopPropagation();
			this.#ctrlAltDel.focus();
		}
	}

	/** @returns {Promise<void>} */
	async #toggleFullScreen() {
		if (document.fullscreenElement) {
			await document.exitFullscreen();
		} else {
			await document.documentElement.requestFullscreen();
			// Where a browser allows it, the desktop also gets keys such as Esc and Alt-Tab.
			Reflect.get(navigator, "keyboard")?.lock().catch(ignoreError);
		}
		this.#focus();
	}
}
