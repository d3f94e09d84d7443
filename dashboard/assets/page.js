// What every page needs. Without it the pages still work, but do not update by themselves.

/**
 * @typedef {object} HtmxDetail
 * @property {HTMLElement} elt
 * @property {HTMLElement} target
 * @property {string} serverResponse
 * @property {boolean} shouldSwap
 */

/**
 * @param {string} name
 * @param {(detail: HtmxDetail, event: Event) => void} listener
 */
function onHtmx(name, listener) {
	document.addEventListener(`htmx:${name}`, (event) => listener(/** @type {CustomEvent<HtmxDetail>} */ (event).detail, event));
}

let pressing = false;
document.addEventListener("pointerdown", () => (pressing = true));
for (const name of ["pointerup", "pointercancel"]) document.addEventListener(name, () => (pressing = false));

/**
 * Reports whether replacing part would undo what the operator is doing: a click, a choice or a selection.
 * @param {HTMLElement} part
 */
function inUse(part) {
	const selection = getSelection();
	return pressing || part.querySelector("input:checked") !== null || (selection?.isCollapsed === false && part.contains(selection.anchorNode));
}

/** @type {WeakMap<HTMLElement, string>} */
const shown = new WeakMap();

onHtmx("beforeRequest", ({ elt }, event) => {
	if (elt.classList.contains("live") && document.hidden) event.preventDefault();
});

onHtmx("beforeSwap", (detail) => {
	document.getElementById("offline")?.toggleAttribute("hidden", true);
	if (!detail.target.classList.contains("live")) return;
	if (inUse(detail.target) || shown.get(detail.target) === detail.serverResponse) detail.shouldSwap = false;
	else shown.set(detail.target, detail.serverResponse);
});

onHtmx("sendError", () => document.getElementById("offline")?.toggleAttribute("hidden", false));

document.addEventListener("click", ({ target }) => {
	if (!(target instanceof HTMLElement)) return;
	if (target instanceof HTMLInputElement && target.id === "tick-all") {
		for (const box of target.form?.querySelectorAll("input") ?? []) box.checked = target.checked;
	}
	const source = document.getElementById(target.dataset.copy ?? "");
	if (source) {
		getSelection()?.selectAllChildren(source); // all that is possible where there is no clipboard
		navigator.clipboard?.writeText(source.textContent ?? "").then(
			() => (target.textContent = "Copied"),
			() => (target.textContent = "Selected"),
		);
	}
	const after = target.dataset.once;
	if (after) {
		setTimeout(() => {
			target.removeAttribute("href");
			target.setAttribute("aria-disabled", "true");
			target.textContent = after;
		});
	}
});
