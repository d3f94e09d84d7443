package access

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/access/pending"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// An Authority is a cert-authority line: whoever it has certified may reach its ports.
type Authority struct {
	Line        int              `json:"line"`
	Fingerprint string           `json:"fingerprint"`
	Comment     string           `json:"comment,omitempty"`
	Principals  []string         `json:"principals,omitempty"` // An empty list admits any principal.
	Ports       []target.Mapping `json:"ports"`
	Expires     time.Time        `json:"expires,omitzero"`
}

func authorityOf(e *authkeys.Entry) Authority {
	return Authority{
		Line:        e.Line,
		Fingerprint: ssh.FingerprintSHA256(e.Key),
		Comment:     display.Printable(e.Comment),
		Principals:  e.Principals(),
		Ports:       keyfile.Mappings(e, ""),
		Expires:     e.Expires,
	}
}

// Authorities returns the authorities in the file's order.
func (r *Registry) Authorities() ([]Authority, error) {
	file, err := r.keys.Read()
	if err != nil {
		return nil, err
	}
	list := []Authority{}
	for _, e := range file.Entries() {
		if e.Authority {
			list = append(list, authorityOf(e))
		}
	}
	return list, nil
}

// CreateAuthority writes a line for key, with the comment, principals, ports and expiry of terms.
func (r *Registry) CreateAuthority(ctx context.Context, key ssh.PublicKey, terms Authority) (Authority, error) {
	if err := r.checkAuthority(terms); err != nil {
		return Authority{}, hint.Misuse(err)
	}
	entry := authkeys.NewEntry(key, display.Clip(terms.Comment, MaxNote)).
		AsAuthority(terms.Principals).
		WithPermits(keyfile.Permits(terms.Ports)).
		WithExpiry(terms.Expires)

	var created Authority
	_, err := r.Update(ctx, func(ctx context.Context, e *Editor) error {
		if err := e.checkMayGrant(ssh.FingerprintSHA256(key)); err != nil {
			return err
		}
		if revoked, err := e.revoked.Read(); err == nil && revoked.Revokes(key) {
			return errKeyRevoked
		}
		for _, earlier := range e.file.Lookup(key) {
			if shadows(earlier, terms.Principals) {
				return hint.Wrap(fmt.Errorf("a line for that key %w: line %d of %s", ErrExists, earlier.Line, e.keys.Path()),
					"remove it first with tw revoke authority, or give each line principals of its own")
			}
		}
		if err := e.keys.CheckAppendable(); err != nil {
			return err
		}
		created = authorityOf(entry)
		detail := created.Fingerprint + ": ports " + target.Join(created.Ports)
		if err := e.db.Record(ctx, audit.Event{Kind: audit.AuthorityCreated, Detail: detail}); err != nil {
			return err
		}
		if err := e.AddLines([]string{entry.Text}); err != nil {
			return err
		}
		lines := e.file.Lookup(key)
		if len(lines) == 0 {
			return errors.New("the new line was removed at once by something else that writes " + e.keys.Path())
		}
		created = authorityOf(lines[len(lines)-1])
		return nil
	})
	return created, err
}

func (r *Registry) checkAuthority(terms Authority) error {
	if err := r.CheckPorts(terms.Ports); err != nil {
		return err
	}
	if err := r.CheckExpiry(terms.Expires); err != nil {
		return err
	}
	for _, principal := range terms.Principals {
		if err := names.CheckUser(principal); err != nil {
			return err
		}
	}
	return nil
}

// shadows reports whether an earlier line with the same key would keep a new one for principals from counting.
// A login takes the first line that admits it.
func shadows(earlier *authkeys.Entry, principals []string) bool {
	if !earlier.Authority || earlier.Principals() == nil {
		return true
	}
	return slices.ContainsFunc(principals, func(p string) bool { return slices.Contains(earlier.Principals(), p) })
}

// RevokeAuthority removes each line of the authority with that fingerprint, and closes the sessions that it had let in.
func (r *Registry) RevokeAuthority(ctx context.Context, fingerprint string) (Result, error) {
	removal := pending.Removal{Kind: pending.RevokeAuthority, Subject: strings.TrimSpace(fingerprint)}
	file, err := r.keys.Read()
	if err == nil && len(linesCoveredBy(removal, file)) == 0 {
		return Result{}, hint.New("there is no such authority", "see their fingerprints with: tw list authorities")
	}
	return r.Remove(ctx, removal)
}
