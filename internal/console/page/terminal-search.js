// This module runs the bar that finds text in the selected terminal and its scrollback.

import { SearchAddon } from "@xterm/addon-search";
import { element, input } from "./ui.js";

/** @import {ISearchResultChangeEvent} from "@xterm/addon-search" */
/** @import {Terminal} from "@xterm/xterm" */

/** The add-on marks and counts no more matches than this. */
const MAX_MARKED = 1000;

/** The terminal keeps text readable on these, in both themes. */
const decorations = {
	matchBackground: "#ffe066",
	activeMatchBorder: "#e8590c",
	activeMatchBackground: "#ffa94d",
	matchOverviewRuler: "#ffe066",
	activeMatchColorOverviewRuler: "#ffa94d",
};

/** @type {{terminal: Terminal, addon: SearchAddon} | undefined} */
let searching;

/**
 * Shows the bar for a terminal.
 * @param {Terminal} terminal
 */
export function openSearch(terminal) {
	if (!searching) {
		const addon = new SearchAddon({ highlightLimit: MAX_MARKED });
		terminal.loadAddon(addon);
		addon.onDidChangeResults(showCount);
		searching = { terminal, addon };
	}
	element("search").hidden = false;
	input("search-text").focus();
	input("search-text").select();
	findOlder({ incremental: true });
}

/** Hides the bar, if it is shown, and gives the focus back to its terminal. */
export function closeSearch() {
	if (!searching) {
		return;
	}
	const { terminal, addon } = searching;
	searching = undefined;
	addon.dispose();
	element("search").hidden = true;
	// While a match is selected, Ctrl-C would copy it and not interrupt.
	terminal.clearSelection();
	terminal.focus();
}

/**
 * Goes up to the next match. The search starts at the bottom, where the newest output is.
 * @param {{incremental: boolean}} options An incremental search stays on a match that still fits.
 */
function findOlder({ incremental }) {
	searching?.addon.findPrevious(input("search-text").value, { decorations, incremental });
}

function findNewer() {
	searching?.addon.findNext(input("search-text").value, { decorations });
}

/** @param {ISearchResultChangeEvent} results */
function showCount({ resultIndex, resultCount }) {
	let text = `${resultIndex + 1} of ${resultCount}`;
	if (resultCount === 0) {
		text = input("search-text").value === "" ? "" : "No match";
	} else if (resultCount >= MAX_MARKED) {
		text = `${MAX_MARKED} or more`;
	} else if (resultIndex < 0) {
		text = `${resultCount} found`;
	}
	element("search-count").textContent = text;
}

/** @param {KeyboardEvent} event */
function handleKey(event) {
	if (event.isComposing) {
		return;
	}
	if (event.key === "Escape") {
		event.preventDefault();
		closeSearch();
	}
	if (event.key === "Enter" && event.target === input("search-text")) {
		const button = event.shiftKey ? "search-newer" : "search-older";
		element(button).click();
	}
}

element("search").onkeydown = handleKey;
element("search-text").oninput = () => findOlder({ incremental: true });
element("search-older").onclick = () => findOlder({ incremental: false });
element("search-newer").onclick = findNewer;
element("search-close").onclick = closeSearch;
