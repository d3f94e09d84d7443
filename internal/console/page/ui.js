// This module has the parts that all views share. Text only ever enters the page as text, never as HTML.

/**
 * @param {string} id
 * @returns {HTMLElement}
 */
export function element(id) {
	return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @param {string} id
 * @returns {HTMLInputElement}
 */
export function input(id) {
	return /** @type {HTMLInputElement} */ (element(id));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function create(tag, properties, ...children) {
	const created = document.createElement(tag);
	Object.assign(created, properties);
	created.append(...children);
	return created;
}

/**
 * Each view is a main element of the page.
 * @typedef {"busy" | "welcome" | "home" | "work" | "desktop"} View
 */

/**
 * Shows one view, and hides the others.
 * @param {View} id
 */
export function showView(id) {
	for (const view of document.querySelectorAll("main")) {
		view.hidden = view.id !== id;
	}
	element("toggle-files").hidden = id !== "work";
	element("toggle-home").ariaPressed = String(id === "home");
	// Both views end with the same forms.
	if (id === "welcome" || id === "home") {
		element(id).append(element("join"));
	}
}

/**
 * @param {View} id
 * @returns {boolean}
 */
export function isShown(id) {
	return !element(id).hidden;
}

/**
 * Shows a notice that can be dismissed. It does not replace the notice that the connection has ended, because the
 * failures that follow from that one say less.
 * @param {string} text
 */
export function showNotice(text) {
	if (!isDisconnected()) {
		drawNotice(text, { canRetry: false });
	}
}

/** Hides the notice, unless it says that the connection has ended. */
export function clearNotice() {
	showNotice("");
}

/**
 * Says why the connection has ended, and offers to connect again.
 * @param {string} reason
 */
export function showDisconnected(reason) {
	drawNotice(reason, { canRetry: true });
}

/**
 * Reports whether the page is offering to connect again.
 * @returns {boolean}
 */
export function isDisconnected() {
	return !element("retry").hidden;
}

/**
 * @param {string} text
 * @param {{canRetry: boolean}} options
 */
function drawNotice(text, { canRetry }) {
	element("notice-text").textContent = toSentence(text);
	element("notice").hidden = text === "";
	element("retry").hidden = !canRetry;
	element("dismiss").hidden = canRetry;
}

/**
 * Gives a message a capital letter and a full stop.
 * @param {string} text
 * @returns {string}
 */
export function toSentence(text) {
	const capitalised = text.charAt(0).toUpperCase() + text.slice(1);
	if (text === "" || text.endsWith(".")) {
		return capitalised;
	}
	return `${capitalised}.`;
}

/**
 * @param {unknown} error
 * @returns {string}
 */
export function messageOf(error) {
	return error instanceof Error ? error.message : String(error);
}

/**
 * Runs an action, and shows its error as a notice. The result never rejects, so an event handler need not wait for it.
 * @param {() => unknown} action
 * @returns {Promise<void>}
 */
export async function showErrors(action) {
	try {
		await action();
	} catch (error) {
		showNotice(messageOf(error));
	}
}

/**
 * @param {number} milliseconds
 * @returns {Promise<void>}
 */
export function sleep(milliseconds) {
	return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Catches an error that does not matter. Each caller says why. */
export function ignoreError() {
	// There is nothing to do.
}

/**
 * Makes a form run an action instead of loading a page. It replaces the form's earlier action.
 * @param {string} id
 * @param {() => unknown} action
 */
export function onSubmit(id, action) {
	element(id).onsubmit = (event) => {
		event.preventDefault();
		showErrors(action);
	};
}
