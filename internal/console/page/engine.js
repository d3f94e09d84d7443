// This module loads the engine, which is the Go program in ../engine, and describes its interface.

import { element } from "./ui.js";

/** @import {Bytes} from "./bytes.js" */

/**
 * @typedef {object} Engine
 * @property {(stream: Stream, login: Login) => Promise<Client>} logIn runs SSH over a stream.
 * @property {(text: string) => Promise<string>} readTOML converts TOML to JSON.
 * @property {(text: string, passphrase: string) => Promise<Bytes | undefined>} readKey returns the seed of a private
 * key, followed by its public key. It returns undefined if the key is encrypted and the passphrase is empty.
 */

/**
 * @typedef {object} Login
 * @property {string} user
 * @property {string} hostKey is the fingerprint that the host key must have.
 * @property {Bytes[]} keys are the public keys and certificates to offer, in SSH's wire encoding.
 * @property {(data: Bytes) => Promise<Bytes>} sign signs with the private key that they all share.
 * @property {(text: string) => void} banner receives what the server says during the login.
 */

/**
 * A Client is an SSH connection.
 * @typedef {object} Client
 * @property {(type: string, payload: string) => Promise<string>} request sends a global request, and returns the
 * answer. If the request is refused, it throws an error with the answer as its message.
 * @property {(host: string, port: number) => Promise<Stream>} open connects to a port behind the SSH server.
 * @property {(host: string, port: number, login: Login) => Promise<Client>} jump logs in to another SSH server there.
 * @property {(columns: number, rows: number) => Promise<Shell>} shell starts a shell on a pseudo-terminal.
 * @property {() => Promise<Files>} files starts an SFTP session.
 * @property {() => Promise<void>} wait returns once the connection has ended.
 * @property {() => Promise<void>} close
 */

/**
 * A Source returns one chunk for each read, and undefined at its end.
 * @typedef {{read(): Promise<Bytes | undefined>}} Source
 */
/** @typedef {{write(bytes: Bytes): Promise<void>}} Sink */
/** @typedef {Source & Sink & {close(): void}} Stream */
/** @typedef {Stream & {resize(columns: number, rows: number): Promise<void>}} Shell */

/**
 * Files is an SFTP session.
 * @typedef {object} Files
 * @property {(path: string) => Promise<string>} list returns an array of Entry, as JSON.
 * @property {(path: string) => Promise<string>} resolve returns the absolute path, with symbolic links followed.
 * @property {(path: string) => Promise<boolean>} isFolder follows a symbolic link.
 * @property {(path: string) => Promise<void>} makeFolder
 * @property {(path: string) => Promise<void>} remove deletes a file, or a folder with all that is in it.
 * @property {(from: string, to: string) => Promise<void>} rename fails if the new name is taken.
 * @property {(from: string, to: string) => Promise<void>} replace renames over a file, and keeps its owner and mode.
 * @property {(path: string, mode: number) => Promise<void>} setMode
 * @property {(path: string, from: Source) => Promise<number>} upload writes a new file that only its owner can read,
 * and returns the mode that the host gives new files.
 * @property {(path: string, to: Sink) => Promise<void>} download
 */

/**
 * An Entry describes one name in a folder.
 * @typedef {object} Entry
 * @property {string} name
 * @property {number} size
 * @property {number} mode holds the Unix permissions.
 * @property {number} time is when it was last changed, in milliseconds since 1970.
 * @property {boolean} folder
 * @property {boolean} link
 */

/** @returns {Promise<Engine>} */
export async function loadEngine() {
	const preload = /** @type {HTMLLinkElement} */ (element("engine"));
	const response = await fetch(preload.href, { integrity: preload.integrity });
	const decompressed = response.body?.pipeThrough(new DecompressionStream("gzip"));
	const wasm = await new Response(decompressed).arrayBuffer();

	// vendor/wasm_exec.js defines the class Go.
	const Go = Reflect.get(globalThis, "Go");
	const go = new Go();
	const { instance } = await WebAssembly.instantiate(wasm, go.importObject);

	// The program never ends, but it has set twEngine by the time that it first blocks.
	go.run(instance);
	return Reflect.get(globalThis, "twEngine");
}
