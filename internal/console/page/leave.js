// This module has the browser ask before the page is left while that would end someone's work.

import { showNotice } from "./ui.js";

/**
 * Whatever is in this set would end with the page.
 * @type {Set<object>}
 */
const openWork = new Set();

/**
 * Says whether something, such as a terminal's shell, would end with the page.
 * @param {object} work
 * @param {boolean} isOpen
 */
export function setWorkOpen(work, isOpen) {
	if (isOpen) {
		openWork.add(work);
	} else {
		openWork.delete(work);
	}
}

/**
 * Returns a sentence to add to a question whose yes leads to restartUnasked. It is empty if nothing is open.
 * @returns {string}
 */
export function warningOfRestart() {
	return openWork.size > 0 ? " What is open in this page will end." : "";
}

/** Loads the page again, for a person who has agreed to that already. */
export function restartUnasked() {
	removeEventListener("beforeunload", askIfWorkIsOpen);
	location.replace("./");
}

/** Loads the page again, so that it uses a device that has just been stored. Someone with work open may choose to stay. */
export function restartForDevice() {
	if (openWork.size > 0) {
		showNotice("that is saved; reload this page, or open another, to use it");
	}
	location.replace("./");
}

/** @param {BeforeUnloadEvent} event */
function askIfWorkIsOpen(event) {
	if (openWork.size > 0) {
		event.preventDefault();
	}
}

addEventListener("beforeunload", askIfWorkIsOpen);
