// Makes the console's copies of noVNC and IronRDP. vendor.sh runs it in node_modules, with the folder to write to.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { gunzipSync, gzipSync } from "node:zlib";
import { buildSync, transformSync } from "esbuild";

const to = process.argv[2];

function read(path) {
	return readFileSync(path, "utf8");
}

// Fails if a new release has changed the text, or has it more than once.
function replaceOnce(text, pattern, replacement) {
	if (text.split(pattern).length !== 2) {
		throw new Error(`IronRDP does not have ${pattern} exactly once`);
	}
	return text.replace(pattern, replacement);
}

function bundle(contents, name) {
	buildSync({ stdin: { contents, resolveDir: "." }, bundle: true, minify: true, format: "esm", outfile: `${to}/${name}` });
}

function vendorNoVNC() {
	const from = "./@novnc/novnc";
	bundle(`export { default as RFB } from "${from}/core/rfb.js";`, "novnc.js");
	bundle(`export { default } from "${from}/core/input/xtscancodes.js";`, "scancodes.js");
	const { version } = JSON.parse(read(`${from}/package.json`));
	const source = `The source of novnc.js and scancodes.js is the npm package @novnc/novnc ${version}, unchanged.\n`;
	const texts = ["LICENSE.txt", "AUTHORS", "docs/LICENSE.MPL-2.0", "vendor/pako/LICENSE"].map((name) => read(`${from}/${name}`));
	const [desNotice] = read(`${from}/core/crypto/des.js`).match(/\/\*.*?\*\//s);
	writeFileSync(`${to}/novnc.LICENSE`, [source, ...texts, desNotice, ""].join("\n"));
}

// IronRDP fetches its WebAssembly from a data: URL, which the page's policy forbids, and opens a WebSocket of its own. In this
// copy, it takes both from the exported object host.
function vendorIronRDP() {
	let code = read("@devolutions/iron-remote-desktop-rdp/iron-remote-desktop-rdp.js");
	const [declaration, name, base64] = code.match(/const (\w+) = "data:application\/wasm;base64,([^"]+)";/);
	code = replaceOnce(code, declaration, "export const host = {};");
	code = replaceOnce(code, `= ${name})`, "= host.wasm)");
	code = replaceOnce(code, "new WebSocket(", "host.newSocket(");
	writeFileSync(`${to}/ironrdp.js`, transformSync(code, { minify: true, format: "esm" }).code);

	// Versions of zlib compress differently, so the committed file stays if only that would change.
	const wasm = Buffer.from(base64, "base64");
	const path = `${to}/ironrdp.wasm.gz`;
	if (!(existsSync(path) && gunzipSync(readFileSync(path)).equals(wasm))) {
		writeFileSync(path, gzipSync(wasm, { level: 9 }));
	}
}

vendorNoVNC();
vendorIronRDP();
