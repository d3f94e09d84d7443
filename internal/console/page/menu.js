// This module shows the context menu of the file panel.

import { create, element } from "./ui.js";

/** @typedef {{label: string, action: () => void}} MenuItem */

/** The menu stays this many pixels away from the edges of the window. */
const WINDOW_MARGIN = 8;

/**
 * Opens the menu below the element that was clicked, in place of the browser's own menu.
 * @param {MouseEvent} event
 * @param {MenuItem[]} items
 */
export function showMenu(event, items) {
	event.preventDefault();
	const menu = element("menu");
	menu.replaceChildren(...items.map(menuButton));
	menu.showPopover();

	const anchor = /** @type {HTMLElement} */ (event.target).getBoundingClientRect();
	// A click that comes from the keyboard has no position.
	const left = event.clientX === 0 ? anchor.left : event.clientX;
	const maxLeft = innerWidth - menu.offsetWidth - WINDOW_MARGIN;
	menu.style.left = `${Math.min(left, maxLeft)}px`;
	const maxTop = innerHeight - menu.offsetHeight - WINDOW_MARGIN;
	menu.style.top = `${Math.min(anchor.bottom, maxTop)}px`;
	menu.querySelector("button")?.focus();
}

/**
 * @param {MenuItem} item
 * @returns {HTMLButtonElement}
 */
function menuButton({ label, action }) {
	const button = create("button", { name: label }, label);
	button.onclick = () => {
		element("menu").hidePopover();
		action();
	};
	return button;
}
