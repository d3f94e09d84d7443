package access_test

import (
	"maps"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"
)

// This file is the model of who may reach what. simulation_test.go drives it and the real registry side by side.

// An issued key belongs to a name, and may have lost its right long ago.
type issued struct {
	ssh.PublicKey
	name string
}

// A grant is what the model knows of one name.
type grant struct {
	kind    string
	key     *issued // key is the one key or certificate that may log in, or nil.
	ports   [portCount]bool
	expires time.Time
	uuid    int // uuid counts the user's bundles.

	suspended bool
	lineGone  bool // The key line has been deleted by hand.
	banned    bool // The key is on the revocation list.
	revoked   bool // The person may not sign on again.

	restored bool // A restore keeps the user suspended.
	stolen   bool // The key is from a backup, and a relay knows that it has been replaced.
}

type model map[string]grant

func (m model) admits(name string, key *issued, port int, now time.Time) bool {
	g := m[name]
	blocked := g.suspended || g.lineGone || g.banned || g.revoked
	expired := !g.expires.IsZero() && !now.Before(g.expires)
	return g.key == key && g.ports[port] && !blocked && !expired
}

func (m model) change(name string, change func(*grant)) {
	g := m[name]
	change(&g)
	m[name] = g
}

func (m model) revoke(name string) {
	if m[name].kind == signedOn {
		m[name] = grant{kind: signedOn, revoked: true}
		return
	}
	delete(m, name)
}

func (m model) resume(name string) {
	m.change(name, func(g *grant) {
		if g.restored && g.kind == signedOn || g.stolen {
			g.key = nil
		}
		g.suspended = false
		g.lineGone = false
		g.restored = false
	})
}

// restored returns the model after a backup has taken its place. Only those who are unchanged come back unasked.
func (m model) restored(backup model, trustRelay bool) model {
	after := maps.Clone(backup)
	maps.DeleteFunc(after, func(_ string, g grant) bool { return slices.Contains([]string{leased, byHand}, g.kind) })
	for name, then := range after {
		now, exists := m[name]
		atRelay := exists && !now.suspended && !now.revoked && now.kind != byHand && now.kind != leased
		after.change(name, func(g *grant) {
			g.restored = then != now || then.suspended || then.lineGone || !trustRelay
			g.suspended = g.restored
			g.stolen = g.stolen || atRelay && now.kind != signedOn && now.uuid != then.uuid
			if g.kind == certified {
				g.key = nil // Its authority's line is commented out.
			}
		})
	}
	return after
}
