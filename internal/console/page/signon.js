// OpenID Connect's code flow with PKCE. This document is loaded twice: to leave for the provider, and on the way back.

import { encode, join, sha256, toBase64URL } from "./bytes.js";
import { recall } from "./device.js";
import { element, messageOf } from "./ui.js";

const random = () => toBase64URL(crypto.getRandomValues(new Uint8Array(32)));

async function signOn() {
	const answer = new URLSearchParams(location.search);
	const redirect = location.origin + location.pathname;
	history.replaceState(null, "", redirect);
	const enrolling = await recall("enrolling");
	if (enrolling?.code.kind !== "login") throw new Error("open your login link first");
	const { issuer, client_id, scopes } = JSON.parse(enrolling.code.secret);
	const provider = await (await fetch(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`)).json();

	if (!answer.has("state")) {
		const flow = { state: random(), verifier: random() };
		sessionStorage.setItem("flow", JSON.stringify(flow));
		const url = new URL(provider.authorization_endpoint);
		if (!/^https?:$/.test(url.protocol)) throw new Error("the provider names no web address");
		const query = {
			response_type: "code",
			client_id,
			redirect_uri: redirect,
			scope: scopes.join(" "),
			state: flow.state,
			nonce: toBase64URL(await sha256(join(encode("tw-signon-v1"), enrolling.key.wire))),
			code_challenge: toBase64URL(await sha256(encode(flow.verifier))),
			code_challenge_method: "S256",
		};
		for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
		return location.replace(url);
	}

	const flow = JSON.parse(sessionStorage.getItem("flow") ?? "{}");
	sessionStorage.removeItem("flow");
	if (answer.get("state") !== flow.state) throw new Error("this answer is not for this tab: open your login link again");
	const code = answer.get("code");
	if (!code) throw new Error(`the provider says: ${answer.get("error_description") ?? answer.get("error")}`);
	const body = new URLSearchParams({ grant_type: "authorization_code", code, client_id, redirect_uri: redirect, code_verifier: flow.verifier });
	const tokens = await (await fetch(provider.token_endpoint, { method: "POST", body })).json();
	if (!tokens.id_token) throw new Error(`the provider says: ${tokens.error_description ?? tokens.error}`);
	sessionStorage.setItem("token", tokens.id_token);
	location.replace("./");
}

signOn().catch((error) => element("status").replaceChildren(`Not signed on: ${messageOf(error)}.`));
