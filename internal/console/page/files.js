// This module runs the file panel, which shows one folder of the host.

import { askForText, askToConfirm } from "./dialog.js";
import { download } from "./download.js";
import { formatDate, formatFullDate, formatMode, formatSize, typeOf } from "./format.js";
import { Leftovers } from "./leftovers.js";
import { droppedItems, pickedItems } from "./localfiles.js";
import { showMenu } from "./menu.js";
import { startSplit } from "./split.js";
import { create, element, input, messageOf, showErrors, toSentence } from "./ui.js";
import { upload } from "./upload.js";

/** @import {Client, Entry, Files} from "./engine.js" */
/** @import {LocalItem} from "./localfiles.js" */

const OCTAL_MODE = /^[0-7]{3,4}$/;
const nameCollator = new Intl.Collator(undefined, { numeric: true });

/**
 * The page has one panel, which is undefined until openFilePanel is called.
 * @type {FilePanel | undefined}
 */
export let filePanel;

/**
 * Shows the folder in which the SFTP session starts, or the one that was shown with an earlier session. If the host offers no
 * files, the panel says why.
 * @param {Client} host
 * @param {string} login is the same whenever this browser logs in to this account of this host, and for no other.
 * @returns {Promise<void>}
 */
export async function openFilePanel(host, login) {
	startSplit();
	const files = await host.files().catch(showUnavailable);
	if (!files) {
		return;
	}
	element("no-files").hidden = true;
	element("file-tools").hidden = false;
	const leftovers = new Leftovers(files, login);
	await showErrors(() => leftovers.removeAbandoned());
	const folder = filePanel?.folder ?? ".";
	filePanel = new FilePanel(files, leftovers);
	await filePanel.openFolder(folder);
}

/**
 * @param {unknown} error
 * @returns {undefined}
 */
function showUnavailable(error) {
	element("no-files").textContent = toSentence(`files are not available: ${messageOf(error)}`);
	element("no-files").hidden = false;
	element("file-tools").hidden = true;
	element("entries").replaceChildren();
}

class FilePanel {
	#files;
	#leftovers;

	/** This is the path of the folder that is shown. It ends with a slash. */
	#folder = "/";

	/** @type {Entry[]} */
	#entries = [];

	/**
	 * @param {Files} files
	 * @param {Leftovers} leftovers
	 */
	constructor(files, leftovers) {
		this.#files = files;
		this.#leftovers = leftovers;
		element("refresh").onclick = () => showErrors(() => this.#refresh());
		element("upload").onclick = () => input("picker").click();
		element("upload-folder").onclick = () => input("folder-picker").click();
		element("new-folder").onclick = () => this.#runAndRefresh(() => this.#makeFolder());
		input("filter").oninput = () => this.#drawEntries();
		for (const picker of [input("picker"), input("folder-picker")]) {
			picker.onchange = () => this.#uploadPicked(picker);
		}
	}

	/** @returns {string} */
	get folder() {
		return this.#folder;
	}

	/**
	 * @param {string} path
	 * @returns {Promise<void>}
	 */
	async openFolder(path) {
		const resolved = await this.#files.resolve(path);
		const folder = resolved.endsWith("/") ? resolved : `${resolved}/`;
		/** @type {Entry[]} */
		const entries = JSON.parse(await this.#files.list(folder));
		entries.sort(compareEntries);

		if (folder !== this.#folder) {
			input("filter").value = "";
		}
		this.#folder = folder;
		this.#entries = entries;
		this.#drawBreadcrumbs();
		this.#drawEntries();
	}

	/**
	 * Uploads the files and folders of a drop. It must be called before the event's handler returns.
	 * @param {DataTransfer} dropped
	 */
	uploadDropped(dropped) {
		this.#upload(droppedItems(dropped));
	}

	/** @param {HTMLInputElement} picker */
	#uploadPicked(picker) {
		const picked = pickedItems(Array.from(picker.files ?? []));
		// Without this, picking the same file again would not count as a change.
		picker.value = "";
		this.#upload(picked);
	}

	/**
	 * Uploads to the folder that is shown now, even if the person opens another meanwhile.
	 * @param {LocalItem[] | Promise<LocalItem[]>} items
	 */
	#upload(items) {
		const to = { files: this.#files, leftovers: this.#leftovers, folder: this.#folder };
		this.#runAndRefresh(async () => upload(to, await items));
	}

	/** @returns {Promise<void>} */
	#refresh() {
		return this.openFolder(this.#folder);
	}

	/**
	 * Makes a change, and reads the folder again even if the change has failed. An error is shown as a notice.
	 * @param {() => Promise<void>} change
	 * @returns {Promise<void>}
	 */
	#runAndRefresh(change) {
		return showErrors(async () => {
			try {
				await change();
			} catch (error) {
				// The change's own error says more than that of reading the folder.
				await showErrors(() => this.#refresh());
				throw error;
			}
			await this.#refresh();
		});
	}

	#drawBreadcrumbs() {
		const breadcrumbs = element("crumbs");
		breadcrumbs.replaceChildren();
		// The first name is empty, and stands for the root.
		const names = this.#folder.split("/").slice(0, -1);
		let path = "";
		for (const name of names) {
			path += `${name}/`;
			breadcrumbs.append(this.#breadcrumb(name || "/", path));
		}
		breadcrumbs.scrollLeft = breadcrumbs.scrollWidth;
	}

	/**
	 * @param {string} label
	 * @param {string} path
	 * @returns {HTMLButtonElement}
	 */
	#breadcrumb(label, path) {
		const open = () => showErrors(() => this.openFolder(path));
		return create("button", { onclick: open }, label);
	}

	#drawEntries() {
		const filter = input("filter").value.toLowerCase();
		const matching = this.#entries.filter((entry) => entry.name.toLowerCase().includes(filter));
		const rows = document.createDocumentFragment();
		for (const entry of matching) {
			rows.append(this.#row(entry));
		}
		const noun = matching.length === 1 ? "entry" : "entries";
		element("count").textContent = `${matching.length.toLocaleString()} ${noun}`;
		element("entries").replaceChildren(rows);
	}

	/**
	 * @param {Entry} entry
	 * @returns {HTMLLIElement}
	 */
	#row(entry) {
		const folder = this.#folder;
		const open = () => showErrors(() => this.#openEntry(folder, entry));
		const save = () => showErrors(() => download(this.#files, folder, entry.name));

		/** @param {MouseEvent} event */
		const showActions = (event) => {
			showMenu(event, [
				...(entry.folder || entry.link ? [{ label: "Open", action: open }] : []),
				...(entry.special ? [] : [{ label: "Download", action: save }]),
				{ label: "Rename", action: () => this.#runAndRefresh(() => this.#rename(folder, entry)) },
				{ label: "Permissions", action: () => this.#runAndRefresh(() => this.#changeMode(folder, entry)) },
				{ label: "Delete", action: () => this.#runAndRefresh(() => this.#remove(folder, entry)) },
			]);
		};

		const nameButton = create("button", { onclick: open }, entry.folder ? `${entry.name}/` : entry.name);
		nameButton.className = typeOf(entry);
		nameButton.title = entry.name;
		const date = create("time", { dateTime: new Date(entry.time).toISOString() }, formatDate(entry.time));
		date.onpointerenter = () => date.setAttribute("title", formatFullDate(entry.time));
		const details = create("small", {}, describeEntry(entry));
		const menuButton = create("button", { onclick: showActions, ariaLabel: `Actions for ${entry.name}` }, "⋯");
		return create("li", { oncontextmenu: showActions }, nameButton, details, date, menuButton);
	}

	/**
	 * Opens a folder, or downloads a file. It asks the host which it is, because a symbolic link can be either.
	 * @param {string} folder
	 * @param {Entry} entry
	 * @returns {Promise<void>}
	 */
	async #openEntry(folder, entry) {
		const path = folder + entry.name;
		const target = await this.#files.stat(path);
		if (target?.folder) {
			await this.openFolder(path);
		} else {
			await download(this.#files, folder, entry.name);
		}
	}

	/** @returns {Promise<void>} */
	async #makeFolder() {
		const name = await askForName("Name the new folder", "Create", "");
		if (name) {
			await this.#files.makeFolder(this.#folder + name);
		}
	}

	/**
	 * @param {string} folder
	 * @param {Entry} entry
	 * @returns {Promise<void>}
	 */
	async #rename(folder, entry) {
		const name = await askForName(`Rename ${entry.name}`, "Rename", entry.name);
		if (!name || name === entry.name) {
			return;
		}
		if (this.#entries.some((other) => other.name === name)) {
			throw new Error(`there is already something called ${name}`);
		}
		await this.#files.rename(folder + entry.name, folder + name);
	}

	/**
	 * @param {string} folder
	 * @param {Entry} entry
	 * @returns {Promise<void>}
	 */
	async #changeMode(folder, entry) {
		const mode = await askForText(`Permissions of ${entry.name}, in octal`, "Set", { suggestion: formatMode(entry.mode) });
		if (!mode) {
			return;
		}
		if (!OCTAL_MODE.test(mode)) {
			throw new Error("permissions are three or four octal digits, such as 640");
		}
		await this.#files.setMode(folder + entry.name, Number.parseInt(mode, 8));
	}

	/**
	 * @param {string} folder
	 * @param {Entry} entry
	 * @returns {Promise<void>}
	 */
	async #remove(folder, entry) {
		const question = entry.folder ? `Delete ${entry.name}, and all that is in it?` : `Delete ${entry.name}?`;
		if (await askToConfirm(question, "Delete")) {
			await this.#files.remove(folder + entry.name);
		}
	}
}

/**
 * Asks for the name of a file or a folder. It returns undefined if the person cancels.
 * @param {string} question
 * @param {string} verb
 * @param {string} suggestion
 * @returns {Promise<string | undefined>}
 */
async function askForName(question, verb, suggestion) {
	const name = await askForText(question, verb, { suggestion });
	if (name?.includes("/") || name === "." || name === "..") {
		throw new Error("a name cannot have a slash, or be . or ..");
	}
	return name;
}

/**
 * Sorts folders first, and then by name.
 * @param {Entry} a
 * @param {Entry} b
 * @returns {number}
 */
function compareEntries(a, b) {
	if (a.folder !== b.folder) {
		return a.folder ? -1 : 1;
	}
	return nameCollator.compare(a.name, b.name);
}

/**
 * @param {Entry} entry
 * @returns {string}
 */
function describeEntry(entry) {
	if (entry.link) {
		return "link";
	}
	if (entry.folder || entry.special) {
		return formatMode(entry.mode);
	}
	return `${formatSize(entry.size)} · ${formatMode(entry.mode)}`;
}
