// This module loads the engine, which is the Go program in ../engine, and describes its interface.

import { fetchAsset } from "./assets.js";
import { BatchSocket } from "./socket.js";

/** @import {Bytes} from "./bytes.js" */
/** @import {Bundle, Code, Relay, RelayUpdate} from "./codes.js" */

/**
 * @typedef {object} Engine
 * @property {(path: Path, login: Login) => Promise<Server>} connect passes both of tw's layers.
 * @property {(text: string) => Promise<Code | RelayUpdate>} parseCode finds a code in text, which may be a whole link.
 * @property {(file: Bytes) => Promise<Bundle>} readBundle
 * @property {(reply: string) => Promise<string>} explainRefusal puts a server's refusal of an enrolment into words.
 * @property {(text: string, passphrase: string) => Promise<Bytes | undefined>} readKey returns the seed of a private
 * key, followed by its public key. It returns undefined if the key is encrypted and the passphrase is empty.
 */

/**
 * @typedef {object} Login
 * @property {string} user
 * @property {string | Promise<string>} hostKey is the fingerprint that the host key must have.
 * @property {Bytes[] | Promise<Bytes[]>} keys are the public keys and certificates to offer, in SSH's wire encoding.
 * @property {(data: Bytes) => Promise<Bytes>} sign signs with the private key that they all share.
 */

/**
 * A Path leads to a server through its relays.
 * @typedef {object} Path
 * @property {string} uuid
 * @property {string} token is an ID token, which takes the place of the UUID during a sign-on. Otherwise it is empty.
 * @property {() => Promise<string>} relays returns the current and the former ones as JSON. It is asked before each dial.
 * @property {(address: string, path: string, pin: string) => WebSocket} socket returns an unused one to a relay.
 * @property {(reason: string) => void} waiting is called while the session has no route.
 * @property {() => void} resumed is called when it has one again.
 */

/**
 * A Target is a TCP port if it has no kind. For a service, host is its name.
 * @typedef {{kind?: string, host: string, port: number}} Target
 */

/** @typedef {{type: string, message?: string, ports?: Target[], relays?: Relay[], relaySerial?: number}} ServerEvent */

/**
 * A Server is a session at tw serve. When that ends, nextEvent throws the reason. While it is watched, a dead route is noticed
 * within seconds.
 * @typedef {Client & {nextEvent(): Promise<ServerEvent>, setWatched(watched: boolean): Promise<void>}} Server
 */

/**
 * A Client is an SSH connection.
 * @typedef {object} Client
 * @property {(type: string, payload: string) => Promise<string>} request sends a global request, and returns the
 * answer. If the request is refused, it throws an error with the answer as its message.
 * @property {(target: Target) => Promise<Stream>} open connects to a port behind the SSH server.
 * @property {(target: Target, login: Login) => Promise<Client>} jump logs in to another SSH server there.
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

/**
 * Once a Shell's output has ended, exited reports whether it has ended by itself, and not with its connection.
 * @typedef {Stream & {resize(columns: number, rows: number): Promise<void>, exited(): Promise<boolean>}} Shell
 */

/**
 * Files is an SFTP session.
 * @typedef {object} Files
 * @property {(path: string) => Promise<string>} list returns an array of Entry, as JSON.
 * @property {(path: string) => Promise<string>} resolve returns the absolute path, with symbolic links followed.
 * @property {(path: string) => Promise<Entry | undefined>} stat follows a symbolic link. It returns undefined if nothing is there.
 * @property {(path: string) => Promise<void>} makeFolder
 * @property {(path: string) => Promise<void>} remove deletes a file, or a folder with all that is in it.
 * @property {(from: string, to: string) => Promise<void>} rename fails if the new name is taken.
 * @property {(from: string, to: string) => Promise<void>} replace renames over a file, and keeps its owner and mode.
 * @property {(path: string, mode: number) => Promise<void>} setMode
 * @property {(path: string, from: Source) => Promise<number>} upload writes a new file that only its owner can read,
 * and returns the mode that the host gives new files.
 * @property {(path: string, to: Sink) => Promise<void>} download refuses a pipe, a device and a socket.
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
 * @property {boolean} special is true of a pipe, a device and a socket.
 */

/** @returns {Promise<Engine>} */
export async function loadEngine() {
	// vendor/wasm_exec.js defines the class Go.
	const Go = Reflect.get(globalThis, "Go");
	const go = new Go();
	const { instance } = await WebAssembly.instantiateStreaming(fetchAsset("./engine.wasm"), go.importObject);

	Reflect.set(globalThis, "twSocket", BatchSocket);
	// The program never ends, but it has set twEngine by the time that it first blocks.
	go.run(instance);
	return Reflect.get(globalThis, "twEngine");
}

/**
 * Reports whether an error says that trying again cannot help.
 * @param {unknown} error
 * @returns {boolean}
 */
export function isFinal(error) {
	return error instanceof Error && Reflect.get(error, "isFinal") === true;
}
