// This module asks questions in the page's modal dialog.

import { element, input, onSubmit } from "./ui.js";

/**
 * Asks a question, and reports whether the person agreed.
 * @param {string} question
 * @param {string} verb labels the button that agrees.
 * @returns {Promise<boolean>}
 */
export async function askToConfirm(question, verb) {
	const field = input("answer");
	field.hidden = true;
	field.required = false;
	const answer = await runDialog(question, verb);
	return answer !== undefined;
}

/**
 * Asks for a line of text, which cannot be empty. It returns undefined if the person cancels.
 * @param {string} question
 * @param {string} verb labels the button that agrees.
 * @param {{suggestion?: string, type?: "text" | "password"}} options
 * @returns {Promise<string | undefined>}
 */
export function askForText(question, verb, { suggestion = "", type = "text" }) {
	const field = input("answer");
	field.hidden = false;
	field.required = true;
	field.type = type;
	field.value = suggestion;
	return runDialog(question, verb);
}

/**
 * Shows the dialog. It returns the text of the field if the person agrees, and undefined if they cancel.
 * @param {string} question
 * @param {string} verb
 * @returns {Promise<string | undefined>}
 */
function runDialog(question, verb) {
	const dialog = /** @type {HTMLDialogElement} */ (element("dialog"));
	const field = input("answer");
	element("question").textContent = question;
	element("agree").textContent = verb;
	dialog.showModal();
	field.select();

	return new Promise((resolve) => {
		/** @param {string | undefined} answer */
		function finish(answer) {
			// A passphrase must not stay in the page.
			field.value = "";
			dialog.close();
			resolve(answer);
		}
		onSubmit("dialog-form", () => finish(field.value));
		element("cancel").onclick = () => finish(undefined);
		dialog.oncancel = () => finish(undefined);
	});
}
