// The console starts here. It goes through three steps:
//
//  1. enrol.js makes this browser a device of a server, from an invite, a login link or a bundle. device.js stores the result.
//  2. connection.js keeps each device connected to its server, through both of tw's layers. home.js lists what it may open.
//  3. places.js opens one of those. For a shell, host.js logs in to the account, and starts terminal.js and files.js.

import { Connection } from "./connection.js";
import { listDevices } from "./device.js";
import { loadEngine } from "./engine.js";
import { enrolWithCode, finishEnrolment, forgetDevices, importBundle } from "./enrol.js";
import { filePanel } from "./files.js";
import { startHome } from "./home.js";
import { restartForDevice } from "./leave.js";
import { openPlace, placeInAddress, placesOf, whatIsOpen } from "./places.js";
import { openSpareSocket } from "./relay.js";
import { UnreachableError, whenConfirmed } from "./tunnel.js";
import {
	clearNotice,
	create,
	element,
	input,
	isDisconnected,
	isShown,
	messageOf,
	onSubmit,
	showDisconnected,
	showErrors,
	showNotice,
	showView,
	toSentence,
} from "./ui.js";
import { applyUpdate } from "./updates.js";

/** After an error that matches this, a device that has a login link must sign on again. */
const NEEDS_SIGN_ON = /expired|does not admit/;

// The engine is large, so the page goes on while it loads.
const engine = loadEngine();

/** @returns {Promise<void>} */
async function start() {
	// A link has its code in the fragment, and signon.js leaves its tokens in the session's storage. Both are secrets,
	// so they are removed at once.
	const code = location.hash;
	const tokens = sessionStorage.getItem("tokens");
	history.replaceState(null, "", location.pathname + location.search);
	sessionStorage.removeItem("tokens");
	if (!isSecureContext) {
		throw new Error("this page needs HTTPS");
	}

	if (tokens) {
		await enrolPatiently(async () => finishEnrolment(await engine, JSON.parse(tokens)));
	} else if (code) {
		await enrolPatiently(() => useCode(code));
	}

	const devices = await listDevices();
	if (devices.length === 0) {
		showView("welcome");
		return;
	}
	await Promise.all(devices.map(openSpareSocket));
	const loaded = await engine;
	const connections = devices.map((device) => new Connection(loaded, device));
	for (const connection of connections) {
		connection.addEventListener("change", () => showState(connection, connections));
	}
	element("forget").hidden = false;
	await startHome(connections);
	await openFirstPlace(connections);
}

/**
 * Runs an enrolment, and shows its error. While the server cannot be reached, it offers to try again, since the page's address
 * has lost its code.
 * @param {() => Promise<unknown>} attempt
 * @returns {Promise<void>}
 */
async function enrolPatiently(attempt) {
	try {
		await attempt();
	} catch (error) {
		if (!(error instanceof UnreachableError)) {
			showNotice(messageOf(error));
			return;
		}
		const retry = create("button", { id: "enrol-again", className: "primary" }, "Try again");
		element("busy").replaceChildren(create("p", {}, toSentence(error.message)), retry);
		await new Promise((resolve) => retry.addEventListener("click", resolve));
		element("busy").replaceChildren("Starting…");
		await enrolPatiently(attempt);
	}
}

/**
 * Opens what the page's address names, or else the only thing that there is. Otherwise it shows the home page.
 * @param {Connection[]} connections
 * @returns {Promise<void>}
 */
async function openFirstPlace(connections) {
	const wanted = placeInAddress();
	const connection = wanted ? connections.find(({ device }) => device.hostKey === wanted.hostKey) : connections[0];
	if (!connection || (!wanted && connections.length > 1)) {
		showView("home");
		return;
	}
	while (connection.state !== "online" && connection.state !== "ended") {
		await connection.nextChange();
		showView("home");
	}
	const places = wanted ? [wanted.place] : placesOf(connection);
	if (connection.state === "online" && places.length === 1) {
		await openPlace(connection, places[0]);
	}
}

/**
 * Says what is wrong with a connection, if the page depends on it. The home page has the state of the others.
 * @param {Connection} connection
 * @param {Connection[]} all
 */
function showState(connection, all) {
	if (all.length > 1 && whatIsOpen()?.connection !== connection) {
		return;
	}
	const { state, problem, device } = connection;
	const isInterrupted = state === "waiting" || state === "connecting";
	const outlook = state === "waiting" ? "What is open waits for it to come back." : "Trying again…";
	element("link-state").hidden = !isInterrupted;
	element("link-state").textContent = isInterrupted ? `The link to the server is lost. ${toSentence(problem)} ${outlook}` : "";
	if (state !== "ended") {
		return;
	}
	const { link } = device;
	if (link && NEEDS_SIGN_ON.test(problem)) {
		element("retry").onclick = () => showErrors(() => useCode(link));
	}
	showDisconnected(problem);
}

/**
 * Uses the code in the form. Its error takes the place of the notice that the connection has ended, which would hide it.
 * @returns {Promise<void>}
 */
async function submitCode() {
	try {
		if (await useCode(input("code").value)) {
			await whenConfirmed();
			restartForDevice();
		}
	} catch (error) {
		const show = isDisconnected() ? showDisconnected : showNotice;
		show(messageOf(error));
	}
}

/**
 * Acts on an invite, a login link or a relay update, and reports whether a device has changed.
 * @param {string} text
 * @returns {Promise<boolean>}
 */
async function useCode(text) {
	const code = await (await engine).parseCode(text);
	if (code.kind !== "relays") {
		return enrolWithCode(await engine, code, text);
	}
	if (!(await applyUpdate(code))) {
		return false;
	}
	if ((await listDevices()).length > 0) {
		return true;
	}
	input("code").value = "";
	showNotice("the server's relays are saved; now drop your bundle here, or use your invite or login link");
	return false;
}

/**
 * @param {File | undefined} file
 * @returns {Promise<void>}
 */
async function useBundle(file) {
	if (file && (await importBundle(await engine, file))) {
		restartForDevice();
	}
}

/**
 * Uploads dropped files while the file panel's view is shown. Elsewhere, a dropped file is a bundle.
 * @param {DragEvent} event
 */
function handleDrop(event) {
	event.preventDefault();
	const dropped = event.dataTransfer;
	if (!dropped) {
		return;
	}
	if (filePanel && isShown("work")) {
		filePanel.uploadDropped(dropped);
	} else {
		showErrors(() => useBundle(dropped.files[0]));
	}
}

function toggleFilePanel() {
	const panel = element("files");
	panel.hidden = !panel.hidden;
	element("toggle-files").ariaPressed = String(!panel.hidden);
}

function toggleHome() {
	showView(isShown("home") ? (whatIsOpen()?.view ?? "home") : "home");
}

onSubmit("code-form", submitCode);
input("bundle").onchange = () => showErrors(() => useBundle(input("bundle").files?.[0]));
element("retry").onclick = () => location.reload();
element("dismiss").onclick = clearNotice;
element("toggle-files").onclick = toggleFilePanel;
element("toggle-home").onclick = toggleHome;
element("forget").onclick = () => showErrors(forgetDevices);

// A link that is opened in this tab changes only the fragment, which would not start the page again.
addEventListener("hashchange", () => location.reload());
// The browser allows a drop only where dragover is cancelled.
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", handleDrop);

showErrors(start);
