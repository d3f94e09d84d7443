// This module sends a canvas's keyboard and mouse to an RDP session.

import { Backend } from "./vendor/ironrdp.js";
import scancodes from "./vendor/scancodes.js";

/** @import {DeviceEvent, Session} from "./vendor/ironrdp.js" */

const { DeviceEvent: Input } = Backend;

/**
 * @param {Session} session
 * @param {DeviceEvent[]} events
 */
function send(session, ...events) {
	const transaction = new Backend.InputTransaction();
	for (const event of events) {
		transaction.addEvent(event);
	}
	session.applyInputs(transaction);
}

/** @param {Session} session */
export function pressCtrlAltDel(session) {
	const keys = [scancodes.ControlLeft, scancodes.AltLeft, scancodes.Delete];
	send(session, ...keys.map((key) => Input.keyPressed(key)), ...keys.toReversed().map((key) => Input.keyReleased(key)));
}

/**
 * @param {Session} session
 * @param {HTMLCanvasElement} canvas
 * @param {AbortSignal} signal stops it.
 */
export function forwardInput(session, canvas, signal) {
	const options = { signal, passive: false };
	// The lock keys may have changed while the focus was elsewhere, and only an event tells their state.
	let areLocksKnown = false;
	/** @param {KeyboardEvent} event */
	function onKey(event) {
		event.preventDefault();
		if (!areLocksKnown && event.isTrusted) {
			areLocksKnown = !event.key.endsWith("Lock");
			sendLocks(session, event);
		}
		sendKey(session, event);
	}
	function onBlur() {
		areLocksKnown = false;
		session.releaseAllInputs();
	}
	canvas.addEventListener("keydown", onKey, options);
	canvas.addEventListener("keyup", onKey, options);
	canvas.addEventListener("blur", onBlur, options);
	for (const type of /** @type {const} */ (["pointerdown", "pointermove", "pointerup"])) {
		canvas.addEventListener(type, (event) => sendPointer(session, canvas, event), options);
	}
	canvas.addEventListener("pointercancel", () => session.releaseAllInputs(), options);
	canvas.addEventListener("contextmenu", (event) => event.preventDefault(), options);
	canvas.addEventListener("wheel", (event) => sendWheel(session, event), options);
}

/**
 * @param {Session} session
 * @param {KeyboardEvent} event
 */
function sendLocks(session, event) {
	// A lock key's own event may have the state from before or after it.
	if (!event.key.endsWith("Lock")) {
		const [scroll, number, caps] = ["ScrollLock", "NumLock", "CapsLock"].map((key) => event.getModifierState(key));
		session.synchronizeLockKeys(scroll, number, caps, false);
	}
}

/**
 * Sends a key by its place, so that the desktop's layout counts. One that has no place is sent as its character.
 * @param {Session} session
 * @param {KeyboardEvent} event
 */
function sendKey(session, { type, code, key }) {
	const isDown = type === "keydown";
	const scancode = scancodes[code];
	if (scancode) {
		send(session, isDown ? Input.keyPressed(scancode) : Input.keyReleased(scancode));
	} else if (Array.from(key).length === 1) {
		send(session, isDown ? Input.unicodePressed(key) : Input.unicodeReleased(key));
	}
	// macOS reports no release of a key that was pressed with Command.
	if (!isDown && key === "Meta") {
		session.releaseAllInputs();
	}
}

/** These are the bits of a pointer event's buttons, by the number of the button. */
const BUTTON_BITS = [1, 4, 2, 8, 16];

/**
 * @param {Session} session
 * @param {HTMLCanvasElement} canvas
 * @param {PointerEvent} event
 */
function sendPointer(session, canvas, event) {
	event.preventDefault();
	if (event.type === "pointerdown") {
		canvas.focus();
		canvas.setPointerCapture(event.pointerId);
	}
	const box = canvas.getBoundingClientRect();
	const x = toPixel((event.clientX - box.left) / box.width, canvas.width);
	const y = toPixel((event.clientY - box.top) / box.height, canvas.height);
	send(session, Input.mouseMove(x, y));
	// A second button comes as a move, so any event may name one that has changed.
	const bit = BUTTON_BITS[event.button];
	if (bit) {
		send(session, event.buttons & bit ? Input.mouseButtonPressed(event.button) : Input.mouseButtonReleased(event.button));
	}
}

/**
 * @param {number} fraction
 * @param {number} size
 * @returns {number}
 */
function toPixel(fraction, size) {
	return Math.min(Math.max(Math.round(fraction * size), 0), size - 1);
}

/**
 * @param {Session} session
 * @param {WheelEvent} event
 */
function sendWheel(session, event) {
	event.preventDefault();
	const isVertical = Math.abs(event.deltaY) >= Math.abs(event.deltaX);
	// RDP counts upwards and to the right, and has nine bits for the amount.
	const amount = Math.min(Math.max(Math.round(isVertical ? -event.deltaY : event.deltaX), -255), 255);
	send(session, Input.wheelRotations(isVertical, amount, event.deltaMode));
}
