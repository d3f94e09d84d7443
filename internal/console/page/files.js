// The file panel.

import { download, upload } from "./transfers.js";
import { ask, element, guarded, input, make } from "./ui.js";

/** @import {Entry, Files} from "./engine.js" */

/** @param {number} bytes */
function sizeText(bytes) {
	const power = Math.min(Math.floor(Math.log10(bytes || 1) / 3), 4);
	return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

/** @param {Entry} entry */
const modeText = (entry) => entry.mode.toString(8).padStart(3, "0");

/** @param {string} question @param {string} verb @param {string} value */
async function askName(question, verb, value) {
	const name = await ask(question, verb, value);
	if (name?.includes("/") || name === "." || name === "..") throw new Error("a name cannot have a slash, or be . or ..");
	return name;
}

export class Panel {
	/** With its last slash. */
	folder = "/";
	/** @type {Entry[]} */
	entries = [];

	/** @param {Files} files */
	constructor(files) {
		this.files = files;
		element("refresh").onclick = this.changing(async () => {});
		element("upload").onclick = () => input("picker").click();
		element("new-folder").onclick = this.changing(async () => {
			const name = await askName("Name the new folder", "Create", "");
			if (name) await files.makeFolder(this.folder + name);
		});
		input("filter").oninput = () => this.draw();
		input("picker").onchange = async () => {
			const picked = [...(input("picker").files ?? [])];
			input("picker").value = "";
			await this.receive(picked);
		};
	}

	/** Makes a handler after which the folder is read again. @param {() => Promise<unknown>} change */
	changing(change) {
		return guarded(() => change().finally(() => this.go(this.folder)));
	}

	/** @param {string} path */
	async go(path) {
		const folder = (await this.files.resolve(path)).replace(/\/?$/, "/");
		/** @type {Entry[]} */
		const entries = JSON.parse(await this.files.list(folder));
		const order = new Intl.Collator(undefined, { numeric: true });
		if (folder !== this.folder) input("filter").value = "";
		this.entries = entries.sort((a, b) => Number(b.folder) - Number(a.folder) || order.compare(a.name, b.name));
		this.folder = folder;
		const steps = folder.split("/").slice(0, -1);
		const crumbs = steps.map((step, i) => make("button", { onclick: guarded(() => this.go(`${steps.slice(0, i + 1).join("/")}/`)) }, step || "/"));
		element("crumbs").replaceChildren(...crumbs);
		element("crumbs").scrollLeft = element("crumbs").scrollWidth;
		this.draw();
	}

	draw() {
		const wanted = input("filter").value.toLowerCase();
		const rows = document.createDocumentFragment();
		for (const entry of this.entries) if (entry.name.toLowerCase().includes(wanted)) rows.append(this.row(entry));
		element("count").textContent = `${rows.childElementCount.toLocaleString()} ${rows.childElementCount === 1 ? "entry" : "entries"}`;
		element("entries").replaceChildren(rows);
	}

	/** @param {Entry} entry */
	row(entry) {
		const path = this.folder + entry.name;
		const open = guarded(async () => ((await this.files.isFolder(path)) ? this.go(path) : download(this.files, path, entry)));
		const menu = (/** @type {MouseEvent} */ event) => this.showMenu(event, entry, open);
		return make(
			"li",
			{ oncontextmenu: menu },
			make("button", { onclick: open, className: entry.folder ? "folder" : "" }, entry.name + (entry.folder ? "/" : "")),
			make("small", {}, entry.link ? "link" : `${entry.folder ? "" : `${sizeText(entry.size)} · `}${modeText(entry)}`),
			make("button", { onclick: menu, ariaLabel: `Actions for ${entry.name}` }, "⋯"),
		);
	}

	/** @param {MouseEvent} event @param {Entry} entry @param {() => void} open */
	showMenu(event, entry, open) {
		const { files, folder } = this;
		const path = folder + entry.name;
		const actions = {
			[entry.folder || entry.link ? "Open" : "Download"]: open,
			Rename: this.changing(async () => {
				const name = await askName(`Rename ${entry.name}`, "Rename", entry.name);
				if (this.entries.some((other) => other !== entry && other.name === name)) throw new Error(`there is already something called ${name}`);
				if (name && name !== entry.name) await files.rename(path, folder + name);
			}),
			Permissions: this.changing(async () => {
				const mode = await ask(`Permissions of ${entry.name}, in octal`, "Set", modeText(entry));
				if (mode && !/^[0-7]{3,4}$/.test(mode)) throw new Error("permissions are three or four octal digits, such as 640");
				if (mode) await files.setMode(path, Number.parseInt(mode, 8));
			}),
			Delete: this.changing(async () => {
				if ((await ask(`Delete ${entry.name}${entry.folder ? ", and all that is in it" : ""}?`, "Delete")) !== undefined) await files.remove(path);
			}),
		};
		const menu = element("menu");
		const item = (/** @type {[string, () => void]} */ [name, run]) => {
			const onclick = () => {
				menu.hidePopover();
				run();
			};
			return make("button", { onclick, name }, name);
		};
		event.preventDefault();
		menu.replaceChildren(...Object.entries(actions).map(item));
		menu.showPopover();
		const near = /** @type {HTMLElement} */ (event.target).getBoundingClientRect();
		menu.style.left = `${Math.min(event.clientX || near.left, innerWidth - menu.offsetWidth - 8)}px`;
		menu.style.top = `${Math.min(near.bottom, innerHeight - menu.offsetHeight - 8)}px`;
		menu.querySelector("button")?.focus();
	}

	/** @param {File[]} picked */
	receive(picked) {
		const { files, folder, entries } = this;
		return this.changing(async () => {
			for (const file of picked) {
				const replaced = entries.find((entry) => entry.name === file.name);
				if (!replaced || (await ask(`Replace ${file.name}?`, "Replace")) !== undefined) await upload(files, folder, file, replaced);
			}
		})();
	}
}
