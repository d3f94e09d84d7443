package serverdb

// migrations[i] takes the database from version i to i+1. A released one never changes.
var migrations = []string{`
CREATE TABLE users (
	name      TEXT PRIMARY KEY COLLATE NOCASE,
	uuid      TEXT NOT NULL UNIQUE,
	proof     TEXT NOT NULL,
	key       TEXT NOT NULL,
	state     TEXT NOT NULL,
	lines     TEXT NOT NULL,
	ports     TEXT NOT NULL,
	note      TEXT NOT NULL,
	lease     TEXT NOT NULL,
	accounts  TEXT NOT NULL,
	subject   TEXT NOT NULL,
	ends      INTEGER NOT NULL,
	created   INTEGER NOT NULL,
	last_seen INTEGER NOT NULL DEFAULT 0
) STRICT;
CREATE INDEX users_by_state ON users (state, uuid, name, proof, ends);
CREATE INDEX users_by_subject ON users (subject, ends) WHERE subject != '';
CREATE INDEX users_by_key ON users (key);

CREATE TABLE invites (
	uuid   TEXT PRIMARY KEY,
	name   TEXT NOT NULL COLLATE NOCASE,
	secret TEXT NOT NULL,
	lapses INTEGER NOT NULL
) STRICT;
CREATE INDEX invites_by_name ON invites (name);

CREATE TABLE leases (
	id       TEXT PRIMARY KEY,
	name     TEXT NOT NULL COLLATE NOCASE,
	terms    TEXT NOT NULL,
	created  INTEGER NOT NULL,
	expires  INTEGER NOT NULL,
	closed   INTEGER NOT NULL,
	ended_by TEXT NOT NULL,
	up       INTEGER NOT NULL,
	down     INTEGER NOT NULL,
	ready    INTEGER NOT NULL,
	mesh     TEXT NOT NULL
) STRICT;
CREATE INDEX leases_by_end ON leases (closed, name);

CREATE TABLE nonces (
	lease  TEXT NOT NULL,
	nonce  TEXT NOT NULL,
	forget INTEGER NOT NULL,
	PRIMARY KEY (lease, nonce)
) STRICT;

CREATE TABLE relays (
	id       INTEGER PRIMARY KEY AUTOINCREMENT,
	built_in INTEGER NOT NULL,
	off      INTEGER NOT NULL,
	joined   INTEGER NOT NULL,
	address  TEXT NOT NULL,
	dial     TEXT NOT NULL,
	path     TEXT NOT NULL,
	pin      TEXT NOT NULL,
	host_key TEXT NOT NULL,
	server   TEXT NOT NULL,
	uuid     TEXT NOT NULL,
	secret   TEXT NOT NULL,
	gateway  INTEGER NOT NULL,
	http     INTEGER NOT NULL,
	console  INTEGER NOT NULL
) STRICT;

CREATE TABLE placements (
	relay INTEGER NOT NULL REFERENCES relays ON DELETE CASCADE,
	uuid  TEXT NOT NULL,
	name  TEXT NOT NULL COLLATE NOCASE,
	state TEXT NOT NULL,
	PRIMARY KEY (relay, uuid)
) STRICT, WITHOUT ROWID;
CREATE INDEX placements_by_name ON placements (name);

CREATE TABLE overrides (
	key    TEXT PRIMARY KEY,
	value  TEXT NOT NULL,
	origin TEXT NOT NULL
) STRICT;

CREATE TABLE tokens (
	name      TEXT PRIMARY KEY COLLATE NOCASE,
	hash      TEXT NOT NULL UNIQUE,
	read_only INTEGER NOT NULL,
	created   INTEGER NOT NULL
) STRICT;

CREATE TABLE events (
	id      INTEGER PRIMARY KEY AUTOINCREMENT,
	time    INTEGER NOT NULL,
	kind    TEXT NOT NULL,
	actor   TEXT NOT NULL,
	user    TEXT NOT NULL COLLATE NOCASE,
	address TEXT NOT NULL,
	session TEXT NOT NULL,
	target  TEXT NOT NULL,
	detail  TEXT NOT NULL,
	count   INTEGER NOT NULL,
	data    TEXT NOT NULL
) STRICT;
CREATE INDEX events_by_kind ON events (kind, time);
CREATE INDEX events_by_user ON events (user, kind, time);

CREATE TABLE sessions (
	id          TEXT PRIMARY KEY,
	user        TEXT NOT NULL COLLATE NOCASE,
	address     TEXT NOT NULL,
	relay       TEXT NOT NULL,
	fingerprint TEXT NOT NULL,
	client      TEXT NOT NULL,
	opened      INTEGER NOT NULL,
	closed      INTEGER NOT NULL,
	reason      TEXT NOT NULL,
	up          INTEGER NOT NULL,
	down        INTEGER NOT NULL
) STRICT;
CREATE INDEX sessions_by_end ON sessions (closed);
CREATE INDEX sessions_by_user ON sessions (user, closed);
`, `
ALTER TABLE users ADD COLUMN rate         INTEGER NOT NULL DEFAULT 0;
ALTER TABLE users ADD COLUMN max_sessions INTEGER NOT NULL DEFAULT 0;
ALTER TABLE users ADD COLUMN doubt        TEXT NOT NULL DEFAULT '';

ALTER TABLE tokens ADD COLUMN scope     TEXT NOT NULL DEFAULT 'admin';
ALTER TABLE tokens ADD COLUMN expires   INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tokens ADD COLUMN last_used INTEGER NOT NULL DEFAULT 0;
UPDATE tokens SET scope = 'read' WHERE read_only;

CREATE TABLE audited_settings (
	key   TEXT PRIMARY KEY,
	value TEXT NOT NULL
) STRICT;

CREATE TABLE undated_certificates (
	principal TEXT NOT NULL COLLATE NOCASE,
	entry     TEXT NOT NULL,
	PRIMARY KEY (principal, entry)
) STRICT, WITHOUT ROWID;

CREATE TABLE issuers (
	url TEXT PRIMARY KEY
) STRICT;

CREATE TABLE clock (
	id        INTEGER PRIMARY KEY CHECK (id = 1),
	confirmed INTEGER NOT NULL
) STRICT;
`, `
CREATE TABLE relay_serial (
	id     INTEGER PRIMARY KEY CHECK (id = 1),
	serial INTEGER NOT NULL
) STRICT;
`, `
CREATE TABLE groups (
	name     TEXT PRIMARY KEY COLLATE NOCASE,
	ports    TEXT NOT NULL,
	accounts TEXT NOT NULL,
	note     TEXT NOT NULL,
	created  INTEGER NOT NULL
) STRICT;

ALTER TABLE users ADD COLUMN groups         TEXT NOT NULL DEFAULT '';
ALTER TABLE users ADD COLUMN group_ports    TEXT NOT NULL DEFAULT '';
ALTER TABLE users ADD COLUMN group_accounts TEXT NOT NULL DEFAULT '';
ALTER TABLE users ADD COLUMN adding         TEXT NOT NULL DEFAULT '';
ALTER TABLE users ADD COLUMN removing       TEXT NOT NULL DEFAULT '';
CREATE INDEX users_with_unwritten_ports ON users (name) WHERE (adding != '' OR removing != '');

ALTER TABLE users   ADD COLUMN device              TEXT NOT NULL DEFAULT 'default';
ALTER TABLE users   ADD COLUMN device_created      INTEGER NOT NULL DEFAULT 0;
ALTER TABLE users   ADD COLUMN has_further_devices INTEGER NOT NULL DEFAULT 0;
ALTER TABLE invites ADD COLUMN device              TEXT NOT NULL DEFAULT 'default';

CREATE TABLE further_devices (
	user    TEXT NOT NULL COLLATE NOCASE REFERENCES users ON DELETE CASCADE,
	name    TEXT NOT NULL COLLATE NOCASE,
	created INTEGER NOT NULL,
	uuid    TEXT NOT NULL UNIQUE,
	ends    INTEGER NOT NULL,
	proof   TEXT NOT NULL,
	key     TEXT NOT NULL,
	UNIQUE (user, name)
) STRICT;
CREATE INDEX further_devices_by_key ON further_devices (key);

CREATE TABLE key_uses (
	user        TEXT NOT NULL COLLATE NOCASE REFERENCES users ON DELETE CASCADE,
	fingerprint TEXT NOT NULL,
	last_seen   INTEGER NOT NULL,
	PRIMARY KEY (user, fingerprint)
) STRICT, WITHOUT ROWID;
INSERT INTO key_uses SELECT name, '', last_seen FROM users WHERE last_seen > 0;

ALTER TABLE leases ADD COLUMN unused INTEGER NOT NULL DEFAULT 0;

CREATE TABLE webhooks (
	name      TEXT PRIMARY KEY,
	delivered INTEGER NOT NULL
) STRICT;

ALTER TABLE tokens ADD COLUMN made_by TEXT NOT NULL DEFAULT '';
ALTER TABLE tokens ADD COLUMN owner   TEXT NOT NULL DEFAULT 'null';

CREATE TABLE operator_roles (
	id    TEXT PRIMARY KEY,
	roles TEXT NOT NULL
) STRICT;
`, `
-- This is no column of relays, because a server of the first release that still runs inserts there by position.
CREATE TABLE self_signed_relays (
	relay INTEGER PRIMARY KEY REFERENCES relays (id) ON DELETE CASCADE
) STRICT;
`}
