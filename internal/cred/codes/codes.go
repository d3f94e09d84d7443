// Package codes reads and writes the one-line secrets that people pass on: join codes and invites.
//
// A code is a word for its kind, its version, "_", and then in URL-safe base64 its fields in SSH's wire encoding,
// followed by their CRC-32. No error quotes any of it.
package codes

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"regexp"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

const (
	version = "1"

	// MaxSize is the most text in which a code is looked for.
	MaxSize = 16 << 10
)

// A kind is one sort of code.
type kind struct{ word, name, command, source string }

func (k kind) encode(fields []byte) string {
	fields = binary.BigEndian.AppendUint32(fields, crc32.ChecksumIEEE(fields))
	return k.word + version + "_" + base64.RawURLEncoding.EncodeToString(fields)
}

// foreign is what a mail program may put into a code: line ends, quoting, and the = of a soft break.
var foreign = regexp.MustCompile(`[^A-Za-z0-9_-]+`)

func (k kind) find(text string) []string {
	return regexp.MustCompile(k.word + `(\d+)_(.*)`).FindStringSubmatch(foreign.ReplaceAllString(text[:min(len(text), MaxSize)], ""))
}

// decode finds a code in text. Where it ends is told by its checksum, so other words may follow it.
func (k kind) decode(text string) ([]byte, error) {
	found := k.find(text)
	switch {
	case found == nil:
		for _, other := range []kind{join, invite, login} {
			if other.find(text) != nil {
				return nil, hint.New("this is not "+k.name+", but "+other.name, "that is for: "+other.command)
			}
		}
		return nil, hint.New("this is not "+k.name, "it starts with "+k.word+"; "+k.source)
	case found[1] != version:
		return nil, hint.Upgrade("the code")
	}
	body := found[2]
	if len(body)%4 == 1 {
		body = body[:len(body)-1]
	}
	raw, _ := base64.RawURLEncoding.DecodeString(body) // only its own alphabet is left
	for end, sum := 1, uint32(0); end+crc32.Size <= len(raw); end++ {
		if sum = crc32.Update(sum, crc32.IEEETable, raw[end-1:end]); sum == binary.BigEndian.Uint32(raw[end:]) {
			return raw[:end], nil
		}
	}
	return nil, errDamaged
}

var errDamaged = hint.New("the code is cut off or damaged", "copy the whole line again")

// wireRelay is a relay in a code. Rest is what follows it.
type wireRelay struct {
	Address, Path string
	Pin           []byte
	Server        string
	Rest          []byte `ssh:"rest"`
}

// wire is what every code has, with one or more relays.
type wire struct {
	HostKey []byte
	UUID    [16]byte
	Secret  string
	Relays  []byte `ssh:"rest"`
}

const fingerprintPrefix = "SHA256:"

func (k kind) write(c Invite) string {
	w := wire{UUID: c.UUID, Secret: c.Secret}
	w.HostKey, _ = base64.RawStdEncoding.DecodeString(strings.TrimPrefix(c.HostKey, fingerprintPrefix))
	for _, r := range c.Relays {
		pin, _ := hex.DecodeString(r.Pin)
		w.Relays = append(w.Relays, ssh.Marshal(wireRelay{r.Address, r.Path, pin, r.Server, nil})...)
	}
	return k.encode(ssh.Marshal(w))
}

func (k kind) read(text string) (Invite, error) {
	raw, err := k.decode(text)
	if err != nil {
		return Invite{}, err
	}
	var w wire
	if ssh.Unmarshal(raw, &w) != nil || len(w.Relays) == 0 {
		return Invite{}, errDamaged
	}
	c := Invite{HostKey: fingerprintPrefix + base64.RawStdEncoding.EncodeToString(w.HostKey), UUID: w.UUID, Secret: w.Secret}
	for rest := w.Relays; len(rest) > 0; {
		var r wireRelay
		err := ssh.Unmarshal(rest, &r)
		relay := relayaddr.Route{Endpoint: relayaddr.Endpoint{Address: r.Address, Path: r.Path, Pin: hex.EncodeToString(r.Pin)}, Server: r.Server}
		if err != nil || relay.Check() != nil {
			return Invite{}, errDamaged
		}
		c.Relays, rest = append(c.Relays, relay), r.Rest
	}
	return c, nil
}
