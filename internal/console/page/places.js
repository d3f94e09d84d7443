// This module knows the kinds of thing that a person can open, and gives each thing an address of its own.

import { openShell } from "./host.js";
import { clearNotice, element, showView } from "./ui.js";

/** @import {Connection} from "./connection.js" */
/** @import {Target} from "./engine.js" */
/** @import {View} from "./ui.js" */

/**
 * A Place is one thing to open.
 * @typedef {object} Place
 * @property {string} kind is a key of KINDS.
 * @property {string} title is a shell's account, or a service's name.
 * @property {string} detail is only for people.
 * @property {Target} target
 */

/**
 * A Kind lists the places of its kind, and opens one. open shows the kind's view, and then keeps the place connected.
 * @typedef {object} Kind
 * @property {(connection: Connection) => Place[]} list
 * @property {(connection: Connection, place: Place) => Promise<void>} open
 * @property {View} view
 */

const SSH_PORT = 22;

/** @type {Map<string, Kind>} */
const KINDS = new Map([["shell", { list: listShells, open: openShell, view: "work" }]]);
for (const kind of ["rdp", "vnc"]) {
	KINDS.set(kind, { list: (connection) => listDesktops(connection, kind), open: openDesktop, view: "desktop" });
}

/** @type {{connection: Connection, view: View} | undefined} */
let opened;

/** @returns {boolean} */
export function isAnyOpen() {
	return opened !== undefined;
}

/**
 * Returns what this page has open.
 * @returns {typeof opened}
 */
export function whatIsOpen() {
	return opened;
}

/**
 * @param {Connection} connection
 * @returns {Place[]}
 */
export function placesOf(connection) {
	return Array.from(KINDS.values()).flatMap((kind) => kind.list(connection));
}

/**
 * Returns a shell for each account, at port 22 if that is granted, and else at each port. No port is tried unasked.
 * @param {Connection} connection
 * @returns {Place[]}
 */
function listShells({ accounts, targets }) {
	const ports = targets.filter(isTCP);
	const sshPorts = ports.filter((target) => target.port === SSH_PORT);
	return (sshPorts.length > 0 ? sshPorts : ports).flatMap((target) =>
		accounts.map((title) => ({ kind: "shell", title, detail: `Terminal and files, port ${portLabel(target)}`, target })),
	);
}

/**
 * @param {Connection} connection
 * @param {string} kind
 * @returns {Place[]}
 */
function listDesktops({ targets }, kind) {
	const desktops = targets.filter((target) => target.kind === kind);
	return desktops.map((target) => ({ kind, title: target.host, detail: `Desktop, by ${kind.toUpperCase()}`, target }));
}

/** @type {Kind["open"]} */
async function openDesktop(connection, place) {
	const desktop = await import("./desktop.js");
	await desktop.openDesktop(connection, place);
}

/**
 * @param {Target} target
 * @returns {boolean}
 */
export function isTCP(target) {
	return !target.kind;
}

/**
 * @param {Target} target
 * @returns {string}
 */
export function portLabel({ host, port }) {
	return host === "127.0.0.1" ? String(port) : `${host}:${port}`;
}

/**
 * Opens a place in this page. If that fails, the home page is shown again.
 * @param {Connection} connection
 * @param {Place} place
 * @returns {Promise<void>}
 */
export async function openPlace(connection, place) {
	const kind = KINDS.get(place.kind);
	if (!kind) {
		throw new Error("this address is for a newer tw than this page");
	}
	clearNotice();
	showView("busy");
	opened = { connection, view: kind.view };
	try {
		await kind.open(connection, place);
	} catch (error) {
		opened = undefined;
		showView("home");
		throw error;
	}
	history.replaceState(null, "", hrefOf(connection, place));
	element("who").textContent = `${place.title}@${connection.name}, as ${connection.device.user}`;
	document.title = `${place.title}@${connection.name} · tw console`;
	element("toggle-home").hidden = false;
}

/**
 * Returns the address that opens a place. It has no secret, and works only in a browser that has joined the server.
 * @param {Connection} connection
 * @param {Place} place
 * @returns {string}
 */
export function hrefOf(connection, { kind, title, target }) {
	const query = { server: connection.device.hostKey, kind, name: title, host: target.host, port: String(target.port) };
	return `?${new URLSearchParams(query)}`;
}

/**
 * Returns the place that the page's address names, or undefined.
 * @returns {{hostKey: string, place: Place} | undefined}
 */
export function placeInAddress() {
	const { server, kind, name, host, port } = Object.fromEntries(new URLSearchParams(location.search));
	if (!(server && kind && name && host)) {
		return undefined;
	}
	return { hostKey: server, place: { kind, title: name, detail: "", target: { host, port: Number(port) } } };
}
