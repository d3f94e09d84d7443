// Package bundle reads and writes NAME.tw, the one file that a user needs in order to connect.
//
// A bundle is TOML. Its last value is the private key, or says what the user signs with instead,
// so a file that was cut off never parses.
package bundle

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/charset"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

const (
	version = 1

	// MaxSize is the most that a bundle file may hold.
	MaxSize = 1 << 20
)

// A Bundle is one user's way to one server.
type Bundle struct {
	User       string
	UUID       cred.UUID
	HostKey    ssh.PublicKey
	Relays     []relayaddr.Route
	Ports      []target.Mapping
	PublicKey  ssh.PublicKey // nil for a user who has certificates
	PrivateKey []byte        // the text of an OpenSSH private key file; nil for a user who has their own
	Invite     string        // marks the invite of which it came, if it did
}

type file struct {
	Version    int      `toml:"version"`
	User       string   `toml:"user"`
	UUID       string   `toml:"uuid"`
	HostKey    string   `toml:"host_key"`
	Ports      []string `toml:"ports"`
	Invite     string   `toml:"invite,omitempty"`
	Relays     []relay  `toml:"relays,inline,multiline"`
	SignsWith  string   `toml:"signs_with,omitempty"` // a public key, or withCertificate
	PrivateKey string   `toml:"private_key,multiline,omitempty"`
}

const withCertificate = "certificate"

type relay struct {
	Address string `toml:"address"`
	Path    string `toml:"path"`
	Pin     string `toml:"pin"`
	Server  string `toml:"server"`
}

// Marshal returns the text of the bundle's file.
func (b *Bundle) Marshal() ([]byte, error) {
	f := file{
		Version: version, User: b.User, UUID: b.UUID.String(),
		HostKey: sshkey.Text(b.HostKey), PrivateKey: string(b.PrivateKey), Invite: b.Invite,
	}
	if b.PrivateKey == nil {
		if f.SignsWith = withCertificate; b.PublicKey != nil {
			f.SignsWith = sshkey.Text(b.PublicKey)
		}
	}
	for _, m := range b.Ports {
		f.Ports = append(f.Ports, m.String())
	}
	for _, r := range b.Relays {
		f.Relays = append(f.Relays, relay{r.Address, r.Path, r.Pin, r.Server})
	}
	text, err := toml.Marshal(f)
	head := "# A tw bundle. Whoever has this file has its access: keep it private.\n# Connect with: tw connect " + b.User + ".tw\n"
	return append([]byte(head), text...), err
}

var versionLine = regexp.MustCompile(`(?m)^\s*version\s*=\s*(\d+)`)

// Parse reads the text of a bundle. Its errors quote no secret.
func Parse(text []byte) (*Bundle, error) {
	text = bytes.ReplaceAll(charset.Decode(text), []byte("\r\n"), []byte("\n"))
	found := versionLine.FindSubmatch(text)
	if found == nil {
		return nil, hint.New("this is not a tw bundle, or its start is missing", "use the NAME.tw file that tw create user wrote")
	}
	if v, err := strconv.Atoi(string(found[1])); err != nil || v > version {
		return nil, hint.Upgrade("the bundle")
	}
	b, err := parse(text)
	if err != nil {
		return nil, hint.Wrap(fmt.Errorf("the bundle is cut off or damaged: %w", err),
			"copy the whole file again, or ask the operator for a new one (tw rotate user)")
	}
	return b, nil
}

func parse(text []byte) (*Bundle, error) {
	var f file
	if err := toml.Unmarshal(text, &f); err != nil {
		if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := bad.Position()
			return nil, fmt.Errorf("line %d does not parse", line)
		}
		return nil, errors.New("it does not parse")
	}
	b := &Bundle{User: f.User, Invite: f.Invite}
	var err error
	for line := range strings.Lines(f.PrivateKey) {
		if line = strings.TrimSpace(line); line != "" {
			b.PrivateKey = append(b.PrivateKey, line+"\n"...)
		}
	}
	if b.PrivateKey != nil {
		b.PublicKey, err = sshkey.PublicOf(b.PrivateKey)
	} else if f.SignsWith != withCertificate {
		b.PublicKey, err = sshkey.ParsePublic(f.SignsWith)
	}
	if err != nil {
		return nil, errors.New("its key is missing, or is not a whole Ed25519 key")
	}
	if err = names.CheckUser(f.User); err != nil {
		return nil, err
	}
	if b.UUID, err = cred.ParseUUID(f.UUID); err != nil {
		return nil, err
	}
	if b.HostKey, err = sshkey.ParsePublic(f.HostKey); err != nil {
		return nil, errors.New("host_key is not a public key")
	}
	if b.Ports, err = target.Parse(f.Ports...); err != nil {
		return nil, err
	}
	for _, r := range f.Relays {
		way := relayaddr.Route{Endpoint: relayaddr.Endpoint{Address: r.Address, Path: r.Path, Pin: r.Pin}, Server: r.Server}
		if err := way.Check(); err != nil {
			return nil, err
		}
		b.Relays = append(b.Relays, way)
	}
	if len(b.Relays) == 0 {
		return nil, errors.New("it names no relay")
	}
	return b, nil
}

// Load reads the bundle at path.
func Load(path string) (*Bundle, error) {
	text, err := safefile.Read(path, MaxSize)
	if err != nil {
		return nil, err
	}
	b, err := Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return b, nil
}

// Save writes the bundle to path. The only file that it replaces is an earlier bundle of the same user and server.
func (b *Bundle) Save(path string) error {
	if old, err := safefile.Read(path, MaxSize); !errors.Is(err, fs.ErrNotExist) && (err != nil || !b.mayReplace(old)) {
		return hint.Wrap(fmt.Errorf("%s exists, and is not this user's bundle", path), "name another file with --out")
	}
	text, err := b.Marshal()
	if err != nil {
		return err
	}
	return hint.Wrap(safefile.Replace(path, text), "name a file in a folder that you can write to with --out")
}

// Supersedes reports whether old is a bundle of the same user and server.
func (b *Bundle) Supersedes(old *Bundle) bool {
	return strings.EqualFold(old.User, b.User) && sshkey.Text(old.HostKey) == sshkey.Text(b.HostKey)
}

func (b *Bundle) mayReplace(text []byte) bool {
	old, err := Parse(text)
	return len(text) == 0 || err == nil && b.Supersedes(old) // mktemp leaves an empty file
}
