// From a link or a bundle, to the server, to an account on the host.

import { fromBase64 } from "./bytes.js";
import { readBundle, readCode } from "./codes.js";
import { forget, importKey, keep, makeKey, publicText, recall, signer } from "./device.js";
import { loadEngine } from "./engine.js";
import { Panel } from "./files.js";
import { startTerminals } from "./terminal.js";
import { enrol, events, logIn, watch } from "./tunnel.js";
import { ask, element, guarded, input, make, messageOf, onSubmit, show, tell } from "./ui.js";

/** @import {Device} from "./device.js" */
/** @import {Client} from "./engine.js" */

const engine = loadEngine();

/** @type {Panel | undefined} */
let panel;

/** Asks before this browser's only key is lost. @param {string} [link] the login link that is being used */
async function mayReplace(link) {
	const device = await recall("device");
	if (!device || (link && device.link === link)) return true;
	return (await ask(`This browser is set up for ${device.user}. Replace that?`, "Replace")) !== undefined;
}

/** The key is kept before the server hears of it, so that a lost answer can be asked for again. @param {string} text */
async function takeCode(text) {
	const code = readCode(text);
	const link = code.kind === "login" ? text : undefined;
	if (!(await mayReplace(link))) return;
	const earlier = await recall("enrolling");
	await keep("enrolling", { code, link, key: !link && earlier?.code.secret === code.secret ? earlier.key : await makeKey() });
	if (link) return location.assign("signon.html");
	await finishEnrolling();
}

/** @param {string} [token] */
async function finishEnrolling(token) {
	const enrolling = await recall("enrolling");
	if (!enrolling) return;
	await enrol(await engine, enrolling, token, (device) => keep("device", device));
	await keep("enrolling", undefined);
	location.replace("./");
}

/** @param {File | undefined} file */
async function takeBundle(file) {
	if (!file) return;
	const ready = await engine;
	const { privateKey, ...way } = await readBundle(file, ready);
	const pair = (await ready.readKey(privateKey, "")) ?? (await ready.readKey(privateKey, (await ask("The bundle's passphrase", "Unlock", "", "password")) ?? ""));
	if (!pair || !(await mayReplace())) return;
	await keep("device", { ...way, key: await importKey(pair) });
	location.replace("./");
}

/** @param {Client} server @param {Device} device */
async function enterHost(server, device) {
	const [account, target] = [input("account").value.trim(), input("target").value];
	const { host, port } = JSON.parse(target);
	const hostKey = await server.request("host-key@tw", target);
	const certificate = await server.request("certify@tw", JSON.stringify({ account, key: publicText(device.key) })).catch(() => "");
	const keys = certificate ? [fromBase64(certificate.split(" ")[1]), device.key.wire] : [device.key.wire];
	const client = await server.jump(host, port, { user: account, hostKey, keys, sign: signer(device.key), banner() {} }).catch((error) => {
		if (!messageOf(error).includes("unable to authenticate")) throw error;
		throw new Error(`the host does not let you in as ${account}: ${certificate ? "its sshd must trust the key from tw export ssh-ca" : "that account is not granted to you"}`);
	});
	await keep("last", { account, target });
	tell("");
	show("work");
	element("who").textContent = `${account}@${device.relays[0].server}, as ${device.user}`;
	client.wait().then(() => element("retry").hidden && tell("the connection to the host has ended", true));
	startTerminals(client);
	panel = new Panel(await client.files());
	await panel.go(".");
}

/** @param {Client} server @param {Device} device @param {{host: string, port: number}[]} ports */
async function offerLogin(server, device, ports) {
	/** @type {string[]} */
	const accounts = JSON.parse(await server.request("accounts@tw", ""));
	const last = await recall("last");
	const targets = ports.map(({ host, port }) => {
		const value = JSON.stringify({ host, port });
		return make("option", { value, selected: last ? value === last.target : port === 22 }, host === "127.0.0.1" ? `${port}` : `${host}:${port}`);
	});
	element("target").replaceChildren(...targets);
	element("accounts").replaceChildren(...accounts.map((value) => make("option", { value })));
	element("public-key").textContent = publicText(device.key);
	input("account").value = (accounts.length === 1 ? accounts[0] : last?.account) ?? "";
	const enter = async () => {
		show("busy");
		try {
			await enterHost(server, device);
		} finally {
			if (element("work").hidden) show("choose");
		}
	};
	onSubmit("account-form", enter);
	show("choose");
	input("account").focus();
	if (accounts.length === 1 && (ports.length === 1 || ports.some(({ port }) => port === 22))) await enter();
}

/** Lasts as long as the connection. @param {Device} device */
async function connect(device) {
	element("who").textContent = device.user;
	element("forget").hidden = false;
	const server = await logIn(await engine, device, device.key);
	const lost = "the link to the server is lost";
	watch(server, () => tell(lost, true));
	let offered = false;
	for await (const event of events(server)) {
		if (event.type === "closed") throw new Error(event.message);
		if (event.message) tell(event.message);
		if (event.type === "access" && !offered) {
			offered = true;
			guarded(offerLogin)(server, device, event.ports ?? []);
		}
	}
	throw new Error(lost);
}

async function start() {
	const [code, token] = [location.hash, sessionStorage.getItem("token")];
	history.replaceState(null, "", location.pathname);
	sessionStorage.removeItem("token");
	if (!isSecureContext) throw new Error("this page needs HTTPS");
	if (code || token) await guarded(() => (token ? finishEnrolling(token) : takeCode(code)))();
	const device = await recall("device");
	if (!device) return show("welcome");
	await connect(device).catch((error) => {
		if (element("work").hidden) show("welcome");
		if (device.link && /expired|does not admit/.test(messageOf(error))) element("retry").onclick = guarded(() => takeCode(device.link ?? ""));
		tell(messageOf(error), true);
	});
}

onSubmit("code-form", () => takeCode(input("code").value));
input("bundle").onchange = guarded(() => takeBundle(input("bundle").files?.[0]));
element("retry").onclick = () => location.reload();
element("dismiss").onclick = () => tell("");
element("toggle-files").onclick = () => {
	element("files").hidden = !element("files").hidden;
	element("toggle-files").ariaPressed = String(!element("files").hidden);
};
element("forget").onclick = guarded(async () => {
	if ((await ask("Delete this browser's key? You will need a new invite, a bundle or a sign-on.", "Forget")) === undefined) return;
	await forget();
	location.reload();
});
addEventListener("hashchange", () => location.reload());
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
	event.preventDefault();
	const dropped = [...(event.dataTransfer?.files ?? [])];
	guarded(() => (panel ? panel.receive(dropped) : takeBundle(dropped[0])))();
});
guarded(start)();
