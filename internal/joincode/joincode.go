// Package joincode reads and writes the one line that lets a server join a relay.
//
// A code is "twjoin", its version, "_", and then in URL-safe base64 its fields in SSH's wire encoding,
// followed by their CRC-32.
package joincode

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/carrier"
	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/names"
	"github.com/tw-tunnel/tw/internal/vless"
)

// Prefix starts a code of any version.
const Prefix = "twjoin"

const version = "1"

// A Code pins a relay and lets one server join it, once.
type Code struct {
	carrier.Endpoint
	HostKey string // the fingerprint of the relay's SSH key
	Server  string
	UUID    vless.UUID
	Secret  string // sent only inside SSH, so a proxy that opens TLS cannot join in the server's place
}

type wire struct {
	Address, Path string
	Pin           []byte
	HostKey       []byte
	Server        string
	UUID          [16]byte
	Secret        string
}

const fingerprintPrefix = "SHA256:"

// String returns the code as people pass it on. It is a secret.
func (c Code) String() string {
	pin, _ := hex.DecodeString(c.Pin)
	hostKey, _ := base64.RawStdEncoding.DecodeString(strings.TrimPrefix(c.HostKey, fingerprintPrefix))
	raw := ssh.Marshal(wire{c.Address, c.Path, pin, hostKey, c.Server, c.UUID, c.Secret})
	raw = binary.BigEndian.AppendUint32(raw, crc32.ChecksumIEEE(raw))
	return Prefix + version + "_" + base64.RawURLEncoding.EncodeToString(raw)
}

var shape = regexp.MustCompile(`^` + Prefix + `(\d+)_(.*)$`)

// Parse reads a code, also one that a mail program has wrapped or quoted. Its errors quote none of it.
func Parse(text string) (Code, error) {
	parts := shape.FindStringSubmatch(strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.Is(unicode.Quotation_Mark, r) || strings.ContainsRune("<>`", r) {
			return -1
		}
		return r
	}, text))
	if parts == nil {
		return Code{}, hint.New("this is not a join code", "a code starts with "+Prefix+"; make one on the relay with: tw create server NAME")
	}
	if parts[1] != version {
		return Code{}, hint.Upgrade("the join code")
	}
	damaged := hint.New("the join code is cut off or damaged", "copy the whole line again")
	raw, err := base64.RawURLEncoding.DecodeString(parts[2])
	if err != nil || len(raw) < crc32.Size {
		return Code{}, damaged
	}
	raw, sum := raw[:len(raw)-crc32.Size], raw[len(raw)-crc32.Size:]
	var w wire
	if binary.BigEndian.Uint32(sum) != crc32.ChecksumIEEE(raw) || ssh.Unmarshal(raw, &w) != nil {
		return Code{}, damaged
	}
	c := Code{
		Endpoint: carrier.Endpoint{Address: w.Address, Path: w.Path, Pin: hex.EncodeToString(w.Pin)},
		HostKey:  fingerprintPrefix + base64.RawStdEncoding.EncodeToString(w.HostKey),
		Server:   w.Server, UUID: w.UUID, Secret: w.Secret,
	}
	if c.Check() != nil || names.CheckServer(c.Server) != nil {
		return Code{}, damaged
	}
	return c, nil
}
