// This module runs the terminal's tabs. Each tab has a shell of its own.

import { startKeyRow } from "./terminal-keys.js";
import { startOptions } from "./terminal-options.js";
import { closeSearch, openSearch } from "./terminal-search.js";
import { Tab } from "./terminal-tab.js";
import { element, showErrors } from "./ui.js";

/** @import {Client} from "./engine.js" */

// A shell has this size until its tab has been laid out.
const INITIAL_COLUMNS = 80;
const INITIAL_ROWS = 24;

/** @type {Tab[]} */
const openTabs = [];

/** @type {Tab | undefined} */
let selectedTab;

/** This counts closed tabs too, so that no name is used twice. */
let tabsOpened = 0;

/**
 * Gives the terminals a new connection to the host. The first opens a tab. After a later one, each tab that has lost its
 * shell gets another, and keeps its scrollback.
 * @param {Client} host
 */
export function attachTerminals(host) {
	const addTab = () => showErrors(() => runTab(host));
	element("new-tab").onclick = addTab;
	if (tabsOpened === 0) {
		addTab();
	}
	for (const tab of openTabs.filter((open) => open.hasLostShell)) {
		showErrors(() => tab.runAgain(host));
	}
}

/**
 * Opens a tab with a new shell, and returns when that shell has ended.
 * @param {Client} host
 * @returns {Promise<void>}
 */
async function runTab(host) {
	const shell = await host.shell(INITIAL_COLUMNS, INITIAL_ROWS);
	tabsOpened++;
	const tab = new Tab(`Terminal ${tabsOpened}`, shell, { select: selectTab, close: closeTab });
	openTabs.push(tab);
	selectTab(tab);
	await tab.showOutput();
}

/** @param {Tab | undefined} selected */
function selectTab(selected) {
	closeSearch();
	selectedTab = selected;
	for (const tab of openTabs) {
		tab.setSelected(tab === selected);
	}
}

/** @param {Tab} tab */
function closeTab(tab) {
	closeSearch();
	tab.dispose();
	openTabs.splice(openTabs.indexOf(tab), 1);
	selectTab(openTabs.at(-1));
}

function applyOptions() {
	for (const tab of openTabs) {
		tab.applyOptions();
	}
}

function searchSelectedTab() {
	if (selectedTab) {
		openSearch(selectedTab.terminal);
	}
}

element("show-search").onclick = searchSelectedTab;
startOptions(applyOptions);
startKeyRow(() => selectedTab?.terminal);
