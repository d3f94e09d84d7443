// This module makes the terminal count a character's cells as the host's line editor does.

import { Unicode11Addon } from "@xterm/addon-unicode11";

/** @import {IUnicodeVersionProvider, Terminal} from "@xterm/xterm" */

// Every emoji that is newer than Unicode 11 is above this code point. The halves of flags, one cell each, are below it.
const FIRST_PICTOGRAPH = 0x1f300;
const EMOJI = /\p{Emoji_Presentation}/u;

/**
 * Gives a terminal the widths of Unicode 11, and two cells for each newer emoji that the browser knows. The add-on for
 * graphemes would not do: it joins characters that the host's wcwidth counts one by one.
 * @param {Terminal} terminal
 */
export function useUnicodeWidths(terminal) {
	/** @param {IUnicodeVersionProvider} table */
	function register(table) {
		const widthInTable = table.wcwidth.bind(table);
		table.wcwidth = (codePoint) => (isWideEmoji(codePoint) ? 2 : widthInTable(codePoint));
		terminal.unicode.register(table);
		terminal.unicode.activeVersion = table.version;
	}
	// The add-on does not export its table, but hands it to what it takes for a terminal.
	new Unicode11Addon().activate(/** @type {Terminal} */ ({ unicode: { register } }));
}

/**
 * @param {number} codePoint
 * @returns {boolean}
 */
function isWideEmoji(codePoint) {
	return codePoint >= FIRST_PICTOGRAPH && EMOJI.test(String.fromCodePoint(codePoint));
}
