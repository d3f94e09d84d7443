package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/charset"
)

// BarsFile lists what may not log in, whatever authorized_keys says: a certificate has no line there to take away.
// Each line is one of
//
//	principal NAME
//	suspended NAME                a principal, until that user is resumed
//	key SHA256:FINGERPRINT        a user's key, certified or not, or an authority's
//	certificate HASH              one certificate
//	subject HASH                  a person who signs on
const BarsFile = "revoked"

// Bars is the parsed file, as the set of its lines.
type Bars map[string]bool

func parseBars(raw []byte) Bars {
	bars := make(Bars)
	for line := range strings.Lines(string(charset.Decode(raw))) {
		if words := strings.Fields(line); len(words) >= 2 {
			bars[barLine(words[0], words[1])] = true
		}
	}
	return bars
}

func barLine(kind, what string) string {
	if kind = strings.ToLower(kind); kind == "principal" || kind == "suspended" {
		what = strings.ToLower(what)
	}
	return kind + " " + what
}

func principalBar(name string) string { return barLine("principal", name) }

func suspensionBar(name string) string { return barLine("suspended", name) }

func subjectBar(subject string) string { return barLine("subject", subject) }

// KeyBar returns the line that bars the key with that fingerprint.
func KeyBar(fingerprint string) string { return barLine("key", fingerprint) }

// CertificateBar returns the line that bars one certificate.
func CertificateBar(cert *ssh.Certificate) string {
	return barLine("certificate", cred.HashSecret(string(cert.Marshal())))
}

// Bar reports whether key is barred: itself, or if it is a certificate, by any part of it.
func (b Bars) Bar(key ssh.PublicKey) bool {
	if len(b) == 0 {
		return false
	}
	if cert, ok := key.(*ssh.Certificate); ok {
		return b[CertificateBar(cert)] || b.Bar(cert.Key) || b.Bar(cert.SignatureKey) ||
			slices.ContainsFunc(cert.ValidPrincipals, func(p string) bool { return b[principalBar(p)] || b[suspensionBar(p)] })
	}
	return b[KeyBar(ssh.FingerprintSHA256(key))]
}

// Bars reads the file afresh.
func (a *Access) Bars() (Bars, error) {
	return a.bars.read(func(_ Bars, raw []byte) Bars { return parseBars(raw) })
}

// setBars adds or removes lines, and keeps all others.
func (e *edit) setBars(on bool, lines ...string) error {
	path := filepath.Join(e.dir, BarsFile)
	bars, err := e.Bars()
	if lines = slices.DeleteFunc(lines, func(line string) bool { return bars[line] == on }); err != nil || len(lines) == 0 {
		return err
	}
	old, err := safefile.Read(path, maxKeyFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var text []byte
	for line := range strings.Lines(string(old)) {
		if words := strings.Fields(line); len(words) < 2 || !slices.Contains(lines, barLine(words[0], words[1])) {
			text = append(text, strings.TrimSuffix(line, "\n")+"\n"...)
		}
	}
	if on {
		text = append(text, strings.Join(lines, "\n")+"\n"...)
	}
	if err := withReserve(e.dir, func() error { return safefile.Replace(path, text) }); err != nil {
		return err
	}
	e.wrote, e.changed.Bars = true, true
	return nil
}

// Bar adds a line from [KeyBar] or [CertificateBar], and closes the sessions that it bars.
func (a *Access) Bar(ctx context.Context, line string) (ipc.Applied, error) {
	out, err := a.apply(ctx, func(ctx context.Context, e *edit) error {
		if err := e.setBars(true, line); err != nil {
			return fmt.Errorf("bar it: %w", err)
		}
		return cmp.Or(e.retireUUID(ctx, line), a.Record(ctx, audit.Event{Kind: audit.KeyRevoked, Detail: line}))
	})
	return out.Closed, err
}

// retireUUID takes the UUID from the user whose own key is barred. It was in the same bundle, and a relay that still
// listed it would vouch for that key after a restore.
func (e *edit) retireUUID(ctx context.Context, bar string) error {
	rows, err := e.db.Users(ctx)
	for _, row := range rows {
		if key, err := sshkey.ParsePublic(row.Key); err == nil && KeyBar(ssh.FingerprintSHA256(key)) == bar {
			row.UUID = cred.NewUUID()
			return e.db.PutUser(ctx, row)
		}
	}
	return err
}
