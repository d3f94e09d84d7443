// This module fetches those of the page's files that are not modules, with the names and hashes in the import map.

/**
 * Fetches a file, and checks its hash. A file that is stored as NAME.gz is fetched as NAME, and arrives decompressed.
 * @param {string} name starts with "./", and is relative to the page.
 * @returns {Promise<Response>}
 */
export function fetchAsset(name) {
	const { imports, integrity } = JSON.parse(document.querySelector("script[type=importmap]")?.textContent ?? "");
	const address = imports[name];
	return fetch(address, { integrity: integrity[address] }).catch((error) => {
		throw new Error("a part of this page cannot be loaded: reload it", { cause: error });
	});
}
