// This module runs the divider between the terminals and the file panel. The browser remembers where it was.

import { element } from "./ui.js";

// These are shares of the view that the file panel has, in percent.
const SMALLEST = 15;
const LARGEST = 85;
const STEP = 5;

/** On a narrow screen, the file panel is below the terminals. files.css has the same width. */
const stacked = matchMedia("(max-width: 760px)");

/** Makes the divider follow the pointer and the keys. It can be called again. */
export function startSplit() {
	const divider = element("split");
	divider.onpointerdown = (event) => divider.setPointerCapture(event.pointerId);
	divider.onpointermove = (event) => divider.hasPointerCapture(event.pointerId) && moveTo(shareAt(event));
	divider.onkeydown = handleKey;
	divider.ondblclick = () => {
		localStorage.removeItem(storageKey());
		draw();
	};
	stacked.onchange = draw;
	draw();
}

/** @returns {string} */
function storageKey() {
	return stacked.matches ? "files height" : "files width";
}

/** @returns {number} */
function currentShare() {
	return Number(localStorage.getItem(storageKey())) || (stacked.matches ? 50 : 35);
}

/**
 * @param {PointerEvent} event
 * @returns {number}
 */
function shareAt({ clientX, clientY }) {
	const view = element("work").getBoundingClientRect();
	return 100 * (stacked.matches ? (view.bottom - clientY) / view.height : (view.right - clientX) / view.width);
}

/** @param {KeyboardEvent} event */
function handleKey(event) {
	const share = currentShare();
	/** @type {Record<string, number | undefined>} */
	const shares = {
		ArrowLeft: share + STEP,
		ArrowUp: share + STEP,
		ArrowRight: share - STEP,
		ArrowDown: share - STEP,
		Home: SMALLEST,
		End: LARGEST,
	};
	const wanted = shares[event.key];
	if (wanted !== undefined) {
		event.preventDefault();
		moveTo(wanted);
	}
}

/** @param {number} share */
function moveTo(share) {
	localStorage.setItem(storageKey(), Math.min(Math.max(share, SMALLEST), LARGEST).toFixed(1));
	draw();
}

function draw() {
	const share = currentShare();
	element("files").style.flexBasis = `${share}%`;
	element("split").ariaValueNow = String(Math.round(share));
	element("split").ariaOrientation = stacked.matches ? "horizontal" : "vertical";
}
