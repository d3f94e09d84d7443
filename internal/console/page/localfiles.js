// This module lists what a person has picked or dropped, with all that is in its folders.

/**
 * A LocalItem is a folder if it has neither a file nor an error. In a list, a folder comes before what is in it.
 * @typedef {object} LocalItem
 * @property {string} path is relative, and has a slash only between names.
 * @property {File} [file]
 * @property {unknown} [error] says why the browser cannot read it.
 */

/**
 * Lists the files of a picker, and the folders that they are in. A browser does not tell of an empty folder there.
 * @param {File[]} files
 * @returns {LocalItem[]}
 */
export function pickedItems(files) {
	/** @type {Map<string, LocalItem>} */
	const items = new Map();
	for (const file of files) {
		const path = file.webkitRelativePath || file.name;
		for (const slash of path.matchAll(/\//g)) {
			const folder = path.slice(0, slash.index);
			items.set(folder, { path: folder });
		}
		items.set(path, { path, file });
	}
	return Array.from(items.values());
}

/**
 * Lists a drop. It must be called before the event's handler returns, since the browser then empties the list.
 * @param {DataTransfer} dropped
 * @returns {Promise<LocalItem[]>}
 */
export async function droppedItems(dropped) {
	const lists = Array.from(dropped.items, (item) => {
		const entry = item.webkitGetAsEntry();
		if (entry?.isDirectory) {
			return walk(entry, entry.name);
		}
		const file = item.getAsFile();
		return file ? [{ path: file.name, file }] : [];
	});
	return (await Promise.all(lists)).flat();
}

/**
 * @param {FileSystemEntry} entry
 * @param {string} path
 * @returns {Promise<LocalItem[]>}
 */
async function walk(entry, path) {
	try {
		if (entry.isFile) {
			const fileEntry = /** @type {FileSystemFileEntry} */ (entry);
			return [{ path, file: await new Promise((resolve, reject) => fileEntry.file(resolve, reject)) }];
		}
		const children = await readFolder(/** @type {FileSystemDirectoryEntry} */ (entry));
		const lists = await Promise.all(children.map((child) => walk(child, `${path}/${child.name}`)));
		return [{ path }, ...lists.flat()];
	} catch (error) {
		return [{ path, error }];
	}
}

/**
 * @param {FileSystemDirectoryEntry} folder
 * @returns {Promise<FileSystemEntry[]>}
 */
async function readFolder(folder) {
	const reader = folder.createReader();
	const children = [];
	while (true) {
		/** @type {FileSystemEntry[]} */
		const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
		if (batch.length === 0) {
			return children;
		}
		children.push(...batch);
	}
}
