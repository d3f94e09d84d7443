// This module shows what this person may open, on every server that the browser has joined.

import { recall } from "./device.js";
import { forgetDevice } from "./enrol.js";
import { publicKeyLine } from "./keys.js";
import { hrefOf, isAnyOpen, isTCP, openPlace, placesOf, portLabel } from "./places.js";
import { create, element, input, onSubmit, showErrors, toSentence } from "./ui.js";

/** @import {Connection} from "./connection.js" */
/** @import {Place} from "./places.js" */

const SSH_PORT = 22;

/**
 * Draws the home page, and keeps it up to date.
 * @param {Connection[]} connections
 * @returns {Promise<void>}
 */
export async function startHome(connections) {
	const last = await recall("last");
	input("account").value = last?.account ?? "";
	function draw() {
		element("servers").replaceChildren(...connections.map(serverSection));
		drawLoginForm(connections, input("target").value || last?.target);
	}
	for (const connection of connections) {
		connection.addEventListener("change", draw);
	}
	draw();
	onSubmit("account-form", () => submitLogin(connections));
}

/**
 * @param {Connection} connection
 * @returns {HTMLElement}
 */
function serverSection(connection) {
	const { device, name } = connection;
	const places = connection.state === "ended" ? [] : placesOf(connection);
	const applications = connection.state === "ended" ? [] : applicationItems(connection);
	const forget = create("button", { onclick: () => showErrors(() => forgetDevice(device)) }, "Forget");
	forget.ariaLabel = `Forget ${name}`;
	return create(
		"section",
		{ className: "server" },
		create("header", {}, create("h2", {}, name), create("span", { className: "muted" }, `as ${device.user}`), forget),
		create("p", { className: "muted" }, describeState(connection, places.length + applications.length)),
		create("ul", { className: "places" }, ...places.map((place) => placeItem(connection, place)), ...applications),
		create(
			"details",
			{},
			create("summary", {}, "This browser's public key"),
			create("p", { className: "muted" }, "It also logs in to an account that has it in authorized_keys."),
			create("code", {}, publicKeyLine(device.key)),
		),
	);
}

/**
 * @param {Connection} connection
 * @param {number} placeCount
 * @returns {string}
 */
function describeState({ state, problem }, placeCount) {
	if (state !== "online") {
		return toSentence(problem) || "Connecting…";
	}
	return placeCount > 0 ? "" : "No account or desktop is granted to you here. Other ports need tw connect.";
}

/**
 * @param {Connection} connection
 * @param {Place} place
 * @returns {HTMLLIElement}
 */
function placeItem(connection, place) {
	const link = create("a", { href: hrefOf(connection, place), target: "_blank", className: place.kind });
	link.append(create("strong", {}, place.title), create("small", {}, place.detail));
	link.onclick = (event) => {
		// A page has one thing open. The link opens a further one in a page of its own.
		if (!(isAnyOpen() || event.ctrlKey || event.metaKey || event.shiftKey)) {
			event.preventDefault();
			showErrors(() => openPlace(connection, place));
		}
	};
	return create("li", {}, link);
}

/**
 * Returns a link for each web application that is published. Another cannot be opened from this page's origin, where it
 * could use the browser's key.
 * @param {Connection} connection
 * @returns {HTMLLIElement[]}
 */
function applicationItems({ targets, published }) {
	return targets
		.filter((target) => target.kind === "web")
		.map(({ host: name }) => {
			const href = published.get(name);
			const item = href ? create("a", { href, target: "_blank", className: "web" }) : create("div", { className: "muted" });
			const detail = href ? "Web application" : "Web application, which needs tw connect";
			item.append(create("strong", {}, name), create("small", {}, detail));
			return create("li", {}, item);
		});
}

/**
 * Fills in the form for an account or a port that no link has.
 * @param {Connection[]} connections
 * @param {string | undefined} lastValue is the port to select. Without one, that is port 22.
 */
function drawLoginForm(connections, lastValue) {
	const usable = connections.filter((connection) => connection.state !== "ended");
	const options = usable.flatMap((connection) =>
		connection.targets.filter(isTCP).map(({ host, port }) => {
			const value = JSON.stringify({ host, port, hostKey: connection.device.hostKey });
			const label = portLabel({ host, port }) + (connections.length > 1 ? ` on ${connection.name}` : "");
			return create("option", { value, selected: lastValue ? value === lastValue : port === SSH_PORT }, label);
		}),
	);
	const accounts = new Set(usable.flatMap((connection) => connection.accounts));
	element("target").replaceChildren(...options);
	element("accounts").replaceChildren(...Array.from(accounts, (value) => create("option", { value })));
	element("other-login").hidden = options.length === 0;
}

/**
 * @param {Connection[]} connections
 * @returns {Promise<void>}
 */
async function submitLogin(connections) {
	const { host, port, hostKey } = JSON.parse(input("target").value);
	const connection = connections.find((candidate) => candidate.device.hostKey === hostKey);
	if (!connection) {
		return;
	}
	/** @type {Place} */
	const place = { kind: "shell", title: input("account").value.trim(), detail: "", target: { host, port } };
	if (isAnyOpen()) {
		window.open(hrefOf(connection, place));
		return;
	}
	await openPlace(connection, place);
}
