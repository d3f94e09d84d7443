// This module gets an ID token with OpenID Connect's authorization code flow and PKCE. Its document is loaded twice:
// first to leave for the identity provider, and again when the provider redirects back.

import { concat, randomBytes, sha256, toBase64URL, toUTF8 } from "./bytes.js";
import { recall } from "./device.js";
import { element, messageOf } from "./ui.js";

/** @import {Key} from "./keys.js" */

/**
 * A Provider is an identity provider, and how this page is registered there.
 * @typedef {object} Provider
 * @property {string} authorizationEndpoint
 * @property {string} tokenEndpoint
 * @property {string} clientID
 * @property {string[]} scopes
 */

/**
 * A Flow is what the tab must remember while it is at the provider.
 * @typedef {{state: string, verifier: string}} Flow
 */

const REDIRECT_URI = location.origin + location.pathname;
const NONCE_PREFIX = "tw-signon-v1";
const SECRET_SIZE = 32;

/** @returns {Promise<void>} */
async function signOn() {
	const answer = new URLSearchParams(location.search);
	// The authorization code must not stay in the browser's history.
	history.replaceState(null, "", REDIRECT_URI);

	const enrolment = await recall("enrolling");
	if (enrolment?.code.kind !== "login") {
		throw new Error("open your login link first");
	}
	const provider = await discoverProvider(enrolment.code.secret);
	if (!answer.has("state")) {
		await redirectToProvider(provider, enrolment.key);
		return;
	}
	const token = await redeemCode(provider, answer);
	sessionStorage.setItem("token", token);
	location.replace("./");
}

/**
 * @param {string} description is the JSON in a login link.
 * @returns {Promise<Provider>}
 */
async function discoverProvider(description) {
	const client = JSON.parse(description);
	const issuer = client.issuer.replace(/\/$/, "");
	const response = await fetch(`${issuer}/.well-known/openid-configuration`);
	const configuration = await response.json();
	return {
		authorizationEndpoint: configuration.authorization_endpoint,
		tokenEndpoint: configuration.token_endpoint,
		clientID: client.client_id,
		scopes: client.scopes,
	};
}

/**
 * @param {Provider} provider
 * @param {Key} key
 * @returns {Promise<void>}
 */
async function redirectToProvider(provider, key) {
	const url = new URL(provider.authorizationEndpoint);
	// A javascript: URL would run in this page.
	if (url.protocol !== "https:" && url.protocol !== "http:") {
		throw new Error("the provider names no web address");
	}
	/** @type {Flow} */
	const flow = { state: randomSecret(), verifier: randomSecret() };
	sessionStorage.setItem("flow", JSON.stringify(flow));

	// The nonce binds the token to this key, so that whoever sees the token cannot enrol another.
	const nonce = await sha256(concat(toUTF8(NONCE_PREFIX), key.wire));
	const challenge = await sha256(toUTF8(flow.verifier));
	url.searchParams.set("response_type", "code");
	url.searchParams.set("client_id", provider.clientID);
	url.searchParams.set("redirect_uri", REDIRECT_URI);
	url.searchParams.set("scope", provider.scopes.join(" "));
	url.searchParams.set("state", flow.state);
	url.searchParams.set("nonce", toBase64URL(nonce));
	url.searchParams.set("code_challenge", toBase64URL(challenge));
	url.searchParams.set("code_challenge_method", "S256");
	location.replace(url);
}

/** @returns {string} */
function randomSecret() {
	return toBase64URL(randomBytes(SECRET_SIZE));
}

/**
 * Checks the provider's answer, and exchanges its authorization code for an ID token.
 * @param {Provider} provider
 * @param {URLSearchParams} answer
 * @returns {Promise<string>}
 */
async function redeemCode(provider, answer) {
	/** @type {Flow} */
	const flow = JSON.parse(sessionStorage.getItem("flow") ?? "{}");
	sessionStorage.removeItem("flow");
	if (answer.get("state") !== flow.state) {
		throw new Error("this answer is not for this tab: open your login link again");
	}
	const code = answer.get("code");
	if (!code) {
		throw new Error(`the provider says: ${answer.get("error_description") ?? answer.get("error")}`);
	}

	const body = new URLSearchParams({
		grant_type: "authorization_code",
		code,
		client_id: provider.clientID,
		redirect_uri: REDIRECT_URI,
		code_verifier: flow.verifier,
	});
	const response = await fetch(provider.tokenEndpoint, { method: "POST", body });
	const tokens = await response.json();
	if (!tokens.id_token) {
		throw new Error(`the provider says: ${tokens.error_description ?? tokens.error}`);
	}
	return tokens.id_token;
}

try {
	await signOn();
} catch (error) {
	element("status").textContent = `Not signed on: ${messageOf(error)}.`;
}
