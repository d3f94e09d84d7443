package sshkey

import (
	"encoding/base64"
	"fmt"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/text/charset"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// MaxKeyFile is the most that a file with one key may hold.
const MaxKeyFile = 64 << 10

// IsEd25519 reports whether key is one, in software or on a security key.
func IsEd25519(key ssh.PublicKey) bool {
	return key.Type() == ssh.KeyAlgoED25519 || key.Type() == ssh.KeyAlgoSKED25519
}

// Fingerprint returns a key's in SHA-256, and for a certificate that of its key, as ssh-keygen -l does.
func Fingerprint(key ssh.PublicKey) string {
	if cert, ok := key.(*ssh.Certificate); ok {
		key = cert.Key
	}
	return ssh.FingerprintSHA256(key)
}

// ReadAny reads one public key or certificate as people pass it on: OpenSSH's line, also wrapped, or the form of
// RFC 4716, which PuTTY saves. It returns its comment too. No error quotes the text.
func ReadAny(raw []byte) (_ ssh.PublicKey, comment string, _ error) {
	text := strings.TrimSpace(string(charset.Decode(raw)))
	if strings.Contains(text, "PRIVATE KEY") || strings.Contains(text, "PuTTY-User-Key-File") {
		return nil, "", hint.New("this is a private key; nothing was stored",
			"give the public one: the .pub file beside it, or what ssh-keygen -y -f FILE prints; if it has travelled, make a new key")
	}
	var key ssh.PublicKey
	if strings.HasPrefix(text, "---- BEGIN SSH2 PUBLIC KEY") {
		key, comment, text = readRFC4716(text)
	} else if words := strings.Fields(withoutComments(text)); len(words) > 1 {
		if key, words = readBlob(words[1:], words[0]); key != nil {
			comment = strings.Join(words, " ")
		}
		text = comment
	}
	switch {
	case key == nil:
		return nil, "", hint.New("this is not a whole public key", "give a file that starts with ssh-ed25519, with no options in front; make one with: ssh-keygen -t ed25519")
	case strings.Contains(text, " AAAA") || strings.Contains(text, "BEGIN SSH2"):
		return nil, "", hint.New("this holds more than one key", "give just one")
	}
	return key, comment, nil
}

// ReadPublic is like ReadAny, but only for a plain Ed25519 key.
func ReadPublic(raw []byte) (_ ssh.PublicKey, comment string, _ error) {
	key, comment, err := ReadAny(raw)
	if err == nil && !IsEd25519(key) {
		return nil, "", hint.Wrap(fmt.Errorf("the key is %s, and only plain Ed25519 keys will do", key.Type()), "make one with: ssh-keygen -t ed25519")
	}
	return key, comment, err
}

func withoutComments(text string) string {
	var kept strings.Builder
	for line := range strings.Lines(text) {
		if line = strings.TrimLeft(line, " \t>"); !strings.HasPrefix(line, "#") {
			kept.WriteString(line)
		}
	}
	return kept.String()
}

// readBlob joins words until they make a key, of that type unless it is empty, and returns the words that are left.
func readBlob(words []string, kind string) (ssh.PublicKey, []string) {
	var blob strings.Builder
	for i, word := range words[:min(len(words), 200)] {
		blob.WriteString(word)
		raw, _ := base64.StdEncoding.DecodeString(blob.String())
		if key, err := ssh.ParsePublicKey(raw); err == nil && (kind == "" || key.Type() == kind) {
			return key, words[i+1:]
		}
	}
	return nil, nil
}

func readRFC4716(text string) (key ssh.PublicKey, comment, rest string) {
	text, rest, _ = strings.Cut(strings.NewReplacer("\\\r\n", "", "\\\n", "").Replace(text), "---- END")
	var body []string
	for line := range strings.Lines(text) {
		if name, value, isHeader := strings.Cut(strings.TrimSpace(line), ":"); !isHeader && !strings.HasPrefix(name, "----") {
			body = append(body, name)
		} else if strings.EqualFold(name, "Comment") {
			comment = strings.Trim(value, ` "`)
		}
	}
	key, _ = readBlob(body, "")
	return key, comment, rest
}
