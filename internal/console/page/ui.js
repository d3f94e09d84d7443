// The parts that every view shares. Text only ever enters the page as text.

/** @param {string} id */
export const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
export const input = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/** @template {keyof HTMLElementTagNameMap} Tag @param {Tag} tag @param {Partial<HTMLElementTagNameMap[Tag]>} properties @param {(Node | string)[]} children */
export function make(tag, properties, ...children) {
	const made = Object.assign(document.createElement(tag), properties);
	made.append(...children);
	return made;
}

/** @param {"busy" | "welcome" | "choose" | "work"} id */
export function show(id) {
	for (const view of document.querySelectorAll("main")) view.hidden = view.id !== id;
	element("toggle-files").hidden = id !== "work";
}

/** Shows a notice. One that offers to connect again is not replaced by the failures that follow from it. @param {string} text */
export function tell(text, canRetry = false) {
	if (!canRetry && !element("retry").hidden) return;
	element("notice").firstElementChild?.replaceChildren(text.charAt(0).toUpperCase() + text.slice(1).replace(/([^.])$/, "$1."));
	element("notice").hidden = !text;
	element("retry").hidden = !canRetry;
	element("dismiss").hidden = canRetry;
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** Makes a handler that shows its failure. @template {unknown[]} Args @param {(...args: Args) => unknown} run */
export const guarded =
	(run) =>
	async (/** @type {Args} */ ...args) => {
		try {
			await run(...args);
		} catch (error) {
			tell(messageOf(error));
		}
	};

/** @param {string} id @param {() => unknown} run */
export function onSubmit(id, run) {
	element(id).onsubmit = guarded((event) => {
		event.preventDefault();
		return run();
	});
}

/**
 * Asks for a line if value is given, or else for consent. It gives undefined if the answer is no.
 * @param {string} question @param {string} verb @param {string} [value] @returns {Promise<string | undefined>}
 */
export function ask(question, verb, value, type = "text") {
	const dialog = /** @type {HTMLDialogElement} */ (element("dialog"));
	const answer = Object.assign(input("answer"), { value: value ?? "", hidden: value === undefined, required: value !== undefined, type });
	element("question").textContent = question;
	element("agree").textContent = verb;
	dialog.showModal();
	answer.select();
	return new Promise((resolve) => {
		const end = (/** @type {string | undefined} */ given) => {
			answer.value = "";
			dialog.close();
			resolve(given);
		};
		onSubmit("dialog-form", () => end(answer.value));
		element("cancel").onclick = dialog.oncancel = () => end(undefined);
	});
}
