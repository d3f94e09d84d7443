// Every page loads this script. It decides when htmx refreshes the elements of the class "live", and it runs a few
// buttons. Without scripts the pages still work, but they do not update by themselves.

/**
 * An HtmxDetail is the part of an htmx event's detail that this script uses.
 * @typedef {object} HtmxDetail
 * @property {HTMLElement} elt is the element that makes the request.
 * @property {HTMLElement} target is the element that the response replaces.
 * @property {string} serverResponse
 * @property {boolean} shouldSwap can be cleared to discard the response.
 */

let pointerIsDown = false;

/**
 * This holds the HTML that each live element shows, so that the same HTML is not drawn again.
 * @type {WeakMap<HTMLElement, string>}
 */
const shownHTML = new WeakMap();

/**
 * @param {Event} event
 * @returns {HtmxDetail}
 */
function detailOf(event) {
	return /** @type {CustomEvent<HtmxDetail>} */ (event).detail;
}

/**
 * @param {HTMLElement} element
 * @returns {boolean}
 */
function isLive(element) {
	return element.classList.contains("live");
}

/**
 * Reports whether replacing an element would undo what the operator is doing: a click, a choice or a selection.
 * @param {HTMLElement} element
 * @returns {boolean}
 */
function isInUse(element) {
	const hasCheckedBox = element.querySelector("input:checked") !== null;
	const selection = getSelection();
	const hasSelectedText = selection !== null && !selection.isCollapsed && element.contains(selection.anchorNode);
	return pointerIsDown || hasCheckedBox || hasSelectedText;
}

/** @param {Event} event */
function skipRefreshWhileHidden(event) {
	if (document.hidden && isLive(detailOf(event).elt)) {
		event.preventDefault();
	}
}

/**
 * Discards the refresh of a live element that is in use, or that has not changed.
 * @param {Event} event
 */
function skipUnwantedSwap(event) {
	const detail = detailOf(event);
	if (!isLive(detail.target)) {
		return;
	}
	const isUnchanged = shownHTML.get(detail.target) === detail.serverResponse;
	if (isUnchanged || isInUse(detail.target)) {
		detail.shouldSwap = false;
		return;
	}
	shownHTML.set(detail.target, detail.serverResponse);
}

/**
 * Shows or hides the notice that the server does not answer.
 * @param {boolean} offline
 */
function setOffline(offline) {
	document.getElementById("offline")?.toggleAttribute("hidden", !offline);
}

/**
 * Makes every box of a form follow the one in its heading.
 * @param {HTMLInputElement} headingBox
 */
function checkAllBoxes(headingBox) {
	const boxes = headingBox.form?.querySelectorAll("input") ?? [];
	for (const box of boxes) {
		box.checked = headingBox.checked;
	}
}

/**
 * Copies the text of an element to the clipboard. It selects the text too, which is all that it can do on a page that
 * has no clipboard.
 * @param {HTMLElement} button
 * @param {string} sourceID
 * @returns {Promise<void>}
 */
async function copyText(button, sourceID) {
	const source = document.getElementById(sourceID);
	if (!source) {
		return;
	}
	getSelection()?.selectAllChildren(source);
	if (!navigator.clipboard) {
		return;
	}
	try {
		await navigator.clipboard.writeText(source.textContent ?? "");
		button.textContent = "Copied";
	} catch {
		button.textContent = "Selected";
	}
}

/**
 * @param {HTMLElement} link
 * @param {string} label replaces the link's text.
 */
function disableLink(link, label) {
	link.removeAttribute("href");
	link.setAttribute("aria-disabled", "true");
	link.textContent = label;
}

/**
 * One listener handles all clicks, because htmx replaces elements together with their listeners.
 * @param {MouseEvent} event
 */
function handleClick({ target }) {
	if (!(target instanceof HTMLElement)) {
		return;
	}
	if (target instanceof HTMLInputElement && target.id === "tick-all") {
		checkAllBoxes(target);
	}
	const { copy, once } = target.dataset;
	if (copy) {
		copyText(target, copy);
	}
	if (once) {
		// This link works only once. The browser must follow it before it is disabled.
		setTimeout(() => disableLink(target, once));
	}
}

function handlePointerDown() {
	pointerIsDown = true;
}

function handlePointerUp() {
	pointerIsDown = false;
}

document.addEventListener("click", handleClick);
document.addEventListener("pointerdown", handlePointerDown);
document.addEventListener("pointerup", handlePointerUp);
document.addEventListener("pointercancel", handlePointerUp);
document.addEventListener("htmx:beforeRequest", skipRefreshWhileHidden);
document.addEventListener("htmx:beforeSwap", skipUnwantedSwap);
document.addEventListener("htmx:beforeSwap", () => setOffline(false));
document.addEventListener("htmx:sendError", () => setOffline(true));
