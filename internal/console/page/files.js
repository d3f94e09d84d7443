// This module runs the file panel, which shows one folder of the host.

import { askForText, askToConfirm } from "./dialog.js";
import { showMenu } from "./menu.js";
import { download, upload } from "./transfers.js";
import { create, element, input, showErrors } from "./ui.js";

/** @import {Entry, Files} from "./engine.js" */

const SIZE_UNITS = ["B", "kB", "MB", "GB", "TB"];
const OCTAL_MODE = /^[0-7]{3,4}$/;
const nameCollator = new Intl.Collator(undefined, { numeric: true });

/**
 * The page has one panel, which is undefined until openFilePanel is called.
 * @type {FilePanel | undefined}
 */
export let filePanel;

/**
 * Shows the folder in which the SFTP session starts, or the one that was shown with an earlier session.
 * @param {Files} files
 * @returns {Promise<void>}
 */
export function openFilePanel(files) {
	const folder = filePanel?.folder ?? ".";
	filePanel = new FilePanel(files);
	return filePanel.openFolder(folder);
}

class FilePanel {
	#files;

	/** This is the path of the folder that is shown. It ends with a slash. */
	#folder = "/";

	/** @type {Entry[]} */
	#entries = [];

	/** @param {Files} files */
	constructor(files) {
		this.#files = files;
		element("refresh").onclick = () => showErrors(() => this.#refresh());
		element("upload").onclick = () => input("picker").click();
		element("new-folder").onclick = () => this.#runAndRefresh(() => this.#makeFolder());
		input("filter").oninput = () => this.#drawEntries();
		input("picker").onchange = () => this.#uploadPicked();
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
	 * Uploads files one after the other, and asks before it replaces one. They all go to the folder that is shown
	 * now, even if the person opens another meanwhile. An error is shown as a notice.
	 * @param {File[]} localFiles
	 * @returns {Promise<void>}
	 */
	uploadAll(localFiles) {
		const folder = this.#folder;
		const entries = this.#entries;
		return this.#runAndRefresh(async () => {
			for (const file of localFiles) {
				const exists = entries.some((entry) => entry.name === file.name);
				if (exists && !(await askToConfirm(`Replace ${file.name}?`, "Replace"))) {
					continue;
				}
				await upload(this.#files, folder, file, { replace: exists });
			}
		});
	}

	#uploadPicked() {
		const picker = input("picker");
		const picked = Array.from(picker.files ?? []);
		// Without this, picking the same file again would not count as a change.
		picker.value = "";
		this.uploadAll(picked);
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
			} finally {
				await this.#refresh();
			}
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

		/** @param {MouseEvent} event */
		const showActions = (event) => {
			showMenu(event, [
				{ label: entry.folder || entry.link ? "Open" : "Download", action: open },
				{ label: "Rename", action: () => this.#runAndRefresh(() => this.#rename(folder, entry)) },
				{ label: "Permissions", action: () => this.#runAndRefresh(() => this.#changeMode(folder, entry)) },
				{ label: "Delete", action: () => this.#runAndRefresh(() => this.#remove(folder, entry)) },
			]);
		};

		const nameButton = create("button", { onclick: open }, entry.folder ? `${entry.name}/` : entry.name);
		nameButton.classList.toggle("folder", entry.folder);
		const details = create("small", {}, describeEntry(entry));
		const menuButton = create("button", { onclick: showActions, ariaLabel: `Actions for ${entry.name}` }, "⋯");
		return create("li", { oncontextmenu: showActions }, nameButton, details, menuButton);
	}

	/**
	 * Opens a folder, or downloads a file. It asks the host which it is, because a symbolic link can be either.
	 * @param {string} folder
	 * @param {Entry} entry
	 * @returns {Promise<void>}
	 */
	async #openEntry(folder, entry) {
		const path = folder + entry.name;
		if (await this.#files.isFolder(path)) {
			await this.openFolder(path);
		} else {
			await download(this.#files, path, entry);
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
	if (entry.folder) {
		return formatMode(entry.mode);
	}
	return `${formatSize(entry.size)} · ${formatMode(entry.mode)}`;
}

/**
 * @param {number} mode
 * @returns {string}
 */
function formatMode(mode) {
	return mode.toString(8).padStart(3, "0");
}

/**
 * Writes a size with three significant digits, such as "1.23 MB".
 * @param {number} bytes
 * @returns {string}
 */
function formatSize(bytes) {
	const thousands = Math.floor(Math.log10(Math.max(bytes, 1)) / 3);
	const unit = Math.min(thousands, SIZE_UNITS.length - 1);
	const value = bytes / 1000 ** unit;
	return `${Number(value.toPrecision(3))} ${SIZE_UNITS[unit]}`;
}
