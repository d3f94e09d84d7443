// What people bring to the page: invites, login links and bundles. Packages codes and bundle define them.

import { Reader, decode, fromBase64, sha256, toBase64, toHex } from "./bytes.js";

/** @typedef {{address: string, path: string, pin: string, server: string}} Relay */
/** @typedef {{relays: Relay[], hostKey: string, uuid: string}} Way */
/** @typedef {Way & {kind: string, secret: string}} Code */

/** @param {import("./bytes.js").Bytes} bytes */
function crc32(bytes) {
	let sum = -1;
	for (const b of bytes) {
		sum ^= b;
		for (let bit = 0; bit < 8; bit++) sum = (sum >>> 1) ^ (0xedb88320 & -(sum & 1));
	}
	return ~sum >>> 0;
}

/** @param {string} text @returns {Code} */
export function readCode(text) {
	const [, kind, version, body] = text.replace(/[^\w-]+/g, "").match(/tw(invite|login)(\d+)_(.*)/) ?? [];
	if (!kind) throw new Error("this is neither an invite nor a login link: they have twinvite or twlogin in them");
	if (version !== "1") throw new Error("this code is from a newer tw than this page");
	const raw = fromBase64(body.length % 4 === 1 ? body.slice(0, -1) : body);
	const fields = new Reader(raw);
	const hostKey = `SHA256:${toBase64(fields.field())}`;
	const uuid = toHex(fields.take(16));
	const secret = decode(fields.field());
	const relays = [];
	do {
		relays.push({ address: decode(fields.field()), path: decode(fields.field()), pin: toHex(fields.field()), server: decode(fields.field()) });
	} while (new Reader(fields.rest).number() !== crc32(raw.subarray(0, raw.length - fields.rest.length)));
	return { kind, relays, hostKey, uuid, secret };
}

/** @param {File} file @param {import("./engine.js").Engine} engine @returns {Promise<Way & {user: string, privateKey: string}>} */
export async function readBundle(file, engine) {
	const raw = new Uint8Array(await file.slice(0, 1 << 20).arrayBuffer());
	const text = new TextDecoder({ 255: "utf-16le", 254: "utf-16be" }[raw[0]]).decode(raw).replaceAll("\r\n", "\n");
	const b = JSON.parse(await engine.readTOML(text).catch(() => "null"));
	if (b?.version > 1) throw new Error("this bundle is from a newer tw than this page");
	if (!b?.uuid || !b.host_key || !b.relays?.length) throw new Error("this is not a whole tw bundle: use the NAME.tw file that you were sent");
	if (!b.private_key) throw new Error("this bundle has no key of its own, so only tw can use it: ask for an invite");
	const hostKey = `SHA256:${toBase64(await sha256(fromBase64(b.host_key.split(" ")[1])))}`;
	return { relays: b.relays, hostKey, uuid: b.uuid, user: b.user, privateKey: b.private_key };
}
