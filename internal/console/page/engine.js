// Loads the engine, which is built from ../engine, and says what it offers.

/** @typedef {import("./bytes.js").Bytes} Bytes */
/** @typedef {{read(): Promise<Bytes | undefined>}} Source */
/** @typedef {{write(bytes: Bytes): Promise<void>}} Sink */
/** @typedef {Source & Sink & {close(): void}} Stream */
/** @typedef {{user: string, hostKey: string, keys: Bytes[], sign(data: Bytes): Promise<Bytes>, banner(text: string): void}} Login */
/** @typedef {{name: string, size: number, mode: number, time: number, folder: boolean, link: boolean}} Entry */
/**
 * @typedef {object} Files
 * @property {(path: string) => Promise<string>} list gives Entry[] as JSON
 * @property {(path: string) => Promise<string>} resolve
 * @property {(path: string) => Promise<boolean>} isFolder follows a link
 * @property {(path: string) => Promise<void>} makeFolder
 * @property {(path: string) => Promise<void>} remove also what is inside
 * @property {(from: string, to: string) => Promise<void>} rename fails if the name is taken
 * @property {(from: string, to: string) => Promise<void>} replace keeps the owner and mode of to
 * @property {(path: string, mode: number) => Promise<void>} setMode
 * @property {(path: string, from: Source) => Promise<number>} upload gives the mode that a new file would have
 * @property {(path: string, to: Sink) => Promise<void>} download
 */
/**
 * @typedef {object} Client
 * @property {(type: string, payload: string) => Promise<string>} request throws the answer of a refusal
 * @property {(host: string, port: number) => Promise<Stream>} open
 * @property {(host: string, port: number, login: Login) => Promise<Client>} jump
 * @property {(columns: number, rows: number) => Promise<Stream & {resize(columns: number, rows: number): Promise<void>}>} shell
 * @property {() => Promise<Files>} files
 * @property {() => Promise<void>} wait
 * @property {() => Promise<void>} close
 */
/**
 * @typedef {object} Engine
 * @property {(stream: Stream, login: Login) => Promise<Client>} logIn
 * @property {(text: string) => Promise<string>} readTOML gives JSON
 * @property {(text: string, passphrase: string) => Promise<Bytes | undefined>} readKey gives nothing if it needs a passphrase
 */

/** @returns {Promise<Engine>} */
export async function loadEngine() {
	const link = /** @type {HTMLLinkElement} */ (document.getElementById("engine"));
	const packed = await fetch(link.href, { integrity: link.integrity });
	const code = await new Response(packed.body?.pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
	const go = new (Reflect.get(globalThis, "Go"))();
	go.run((await WebAssembly.instantiate(code, go.importObject)).instance);
	return Reflect.get(globalThis, "twEngine");
}
