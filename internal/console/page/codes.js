// This module describes what people bring to the page. The engine parses it, with the Go packages codes and bundle.

/**
 * @typedef {object} Relay
 * @property {string} address is the relay's host and port.
 * @property {string} path is the path of its WebSocket.
 * @property {string} pin identifies its certificate, in hexadecimal.
 * @property {string} server is the name under which it knows the server.
 */

/**
 * A Route says how to reach one server.
 * @typedef {object} Route
 * @property {Relay[]} relays
 * @property {string} hostKey is the fingerprint of the server's SSH host key.
 * @property {string} uuid is what the relays admit.
 */

/**
 * A Code is an invite or a login link. The secret of a login link is JSON that names the identity provider.
 * @typedef {Route & {kind: "invite" | "login", secret: string}} Code
 */

/** @typedef {Route & {user: string, privateKey: string}} Bundle */

/**
 * A RelayList is all the relays of one server, as they were at one time.
 * @typedef {object} RelayList
 * @property {string} hostKey is the fingerprint of the server's SSH host key.
 * @property {number} serial is greater in a later list.
 * @property {Relay[]} relays
 */

/** @typedef {RelayList & {kind: "relays"}} RelayUpdate */

export {};
