// This module opens the links in a terminal. Any program or file on the host can print one, so none is trusted.

import { WebLinksAddon } from "@xterm/addon-web-links";
import { askToConfirm } from "./dialog.js";
import { showErrors } from "./ui.js";

/** @import {Terminal} from "@xterm/xterm" */

/**
 * Makes a click open a web address, or a link that a program has marked with OSC 8.
 * @param {Terminal} terminal
 */
export function useLinks(terminal) {
	/**
	 * @param {(url: URL) => unknown} open
	 * @returns {(event: MouseEvent, address: string) => void}
	 */
	const onClick = (open) => (event, address) => {
		const url = URL.parse(address);
		// A drag that selects a part of a link ends on it too.
		const isClick = event.button === 0 && !terminal.hasSelection();
		if (isClick && (url?.protocol === "http:" || url?.protocol === "https:")) {
			showErrors(() => open(url));
		}
	};
	terminal.loadAddon(new WebLinksAddon(onClick(openApart)));
	terminal.options.linkHandler = { activate: onClick(openIfConfirmed) };
}

/**
 * Shows where a link leads, since its text may say something else.
 * @param {URL} url
 * @returns {Promise<void>}
 */
async function openIfConfirmed(url) {
	if (await askToConfirm(`This link leads to ${url.host}. Open ${url.href}?`, "Open")) {
		openApart(url);
	}
}

/**
 * Opens a page that can neither reach this one nor learn its address.
 * @param {URL} url
 */
function openApart(url) {
	window.open(url.href, "_blank", "noopener,noreferrer");
}
