package access

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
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
	Principals  []string         `json:"principals,omitempty"` // none: any
	Ports       []target.Mapping `json:"ports"`
	Expires     time.Time        `json:"expires,omitzero"`
}

func authorityOf(e *authkeys.Entry) Authority {
	list, _ := mappings(e, "")
	return Authority{e.Line, ssh.FingerprintSHA256(e.Key), display.Printable(e.Comment), e.Principals(), list, e.Expires}
}

// Authorities returns them in the file's order.
func (a *Access) Authorities() ([]Authority, error) {
	file, err := a.keys.Read()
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

// CreateAuthority writes a line for key, with the comment, principals, ports and expiry of wish.
func (a *Access) CreateAuthority(ctx context.Context, key ssh.PublicKey, wish Authority) (made Authority, _ error) {
	problems := []error{a.checkPorts(wish.Ports), checkExpiry(wish.Expires)}
	for _, p := range wish.Principals {
		problems = append(problems, names.CheckUser(p))
	}
	if err := cmp.Or(problems...); err != nil {
		return made, hint.Misuse(err)
	}
	entry := authkeys.NewEntry(key, display.Clip(wish.Comment, maxNote)).AsAuthority(wish.Principals).WithPermits(permits(wish.Ports)).WithExpiry(wish.Expires)
	_, err := a.apply(ctx, func(ctx context.Context, e *edit) error {
		// A login takes the first line that admits it, so one that an earlier line covers would never count.
		for _, old := range e.file.Lookup(key) {
			if !old.Authority || old.Principals() == nil || slices.ContainsFunc(wish.Principals, func(p string) bool { return slices.Contains(old.Principals(), p) }) {
				return hint.Wrap(fmt.Errorf("a line for that key %w: line %d of %s", ErrExists, old.Line, a.keys.Path),
					"remove it first with tw revoke authority, or give each line principals of its own")
			}
		}
		if err := e.rewrite(nil, []string{entry.Text}); err != nil {
			return err
		}
		lines := e.file.Lookup(key)
		made = authorityOf(lines[len(lines)-1])
		return a.Record(ctx, audit.Event{Kind: audit.AuthorityCreated, Detail: made.Fingerprint + ": ports " + target.Join(made.Ports)})
	})
	return made, err
}

// RevokeAuthority removes each line of the authority with that fingerprint, and closes the sessions it had let in.
func (a *Access) RevokeAuthority(ctx context.Context, fingerprint string) (ipc.Applied, error) {
	out, err := a.apply(ctx, func(ctx context.Context, e *edit) error {
		lines := slices.DeleteFunc(slices.Clone(e.file.Entries()), func(entry *authkeys.Entry) bool {
			return !entry.Authority || ssh.FingerprintSHA256(entry.Key) != strings.TrimSpace(fingerprint)
		})
		if len(lines) == 0 {
			return hint.New("there is no such authority", "see their fingerprints with: tw list authorities")
		}
		if err := e.rewrite(lines, nil); err != nil {
			return err
		}
		return a.Record(ctx, audit.Event{Kind: audit.AuthorityRevoked, Detail: fingerprint})
	})
	return out.Closed, err
}
