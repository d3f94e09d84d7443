package authkeys

import (
	"encoding/base64"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/keytype"
	"github.com/tw-tunnel/tw/internal/text/charset"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// blanks are the characters that separate the fields of a line.
const blanks = " \t"

// formatLine returns "[OPTIONS] TYPE BASE64 [COMMENT]".
func formatLine(options []option, key ssh.PublicKey, comment string) string {
	var line strings.Builder
	for i, o := range options {
		if i > 0 {
			line.WriteByte(',')
		}
		line.WriteString(string(o))
	}
	blob := base64.StdEncoding.EncodeToString(key.Marshal())
	line.WriteString(" " + key.Type() + " " + blob + " " + comment)
	return strings.TrimSpace(line.String())
}

// parseEntry reads what formatLine writes. It reports a damaged line in the entry's Err.
func parseEntry(line string) *Entry {
	e := &Entry{Text: line}
	e.Key, e.Comment = parseKey(line)
	if e.Key == nil {
		var rest string
		e.options, rest = splitOptions(line)
		e.Key, e.Comment = parseKey(rest)
	}
	if e.Key == nil {
		e.Err = hint.New("it has no whole key where one should be",
			"write the options with commas and no blanks between them, then a blank, then the whole key, all on one line")
		e.recoverKey()
		return e
	}
	if err := e.applyOptions(); err != nil {
		e.Err = err
		return e
	}
	if !keytype.IsEd25519(e.Key) {
		e.Err = hint.New("the key is "+e.Key.Type()+", and only Ed25519 keys log in",
			"put in a key from: ssh-keygen -t ed25519")
	}
	return e
}

// recoverKey looks for a key anywhere in a damaged line, so that revoking that key removes the line too.
func (e *Entry) recoverKey() {
	start := strings.LastIndex(e.Text, ssh.KeyAlgoED25519)
	if start <= 0 {
		return
	}
	e.Key, e.Comment = parseKey(e.Text[start:])
	if e.Key == nil {
		return
	}
	// The damaged part is kept as one option, so that an edited copy of the line is still damaged.
	damaged := strings.TrimRight(e.Text[:start], blanks)
	e.options = []option{option(damaged)}
}

// parseKey reads "TYPE BASE64 [COMMENT]", and returns a nil key for anything else.
func parseKey(text string) (key ssh.PublicKey, comment string) {
	keyType, rest := cutWord(text)
	blob, rest := cutWord(rest)
	raw, err := base64.StdEncoding.Strict().DecodeString(blob)
	if err != nil {
		return nil, ""
	}
	key, err = ssh.ParsePublicKey(raw)
	if err != nil || key.Type() != keyType {
		return nil, ""
	}
	return key, string(charset.Decode([]byte(rest)))
}

func cutWord(text string) (word, rest string) {
	end := strings.IndexAny(text, blanks)
	if end < 0 {
		return text, ""
	}
	return text[:end], strings.TrimLeft(text[end:], blanks)
}

// splitOptions cuts line at the first blank outside quotes, and splits the first part at the commas outside quotes.
// It returns nothing for a line that has no such blank.
func splitOptions(line string) (options []option, rest string) {
	start := 0
	quoted := false
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case strings.HasPrefix(line[i:], `\"`):
			i++ // An escaped quote neither opens nor closes a value.
		case c == '"':
			quoted = !quoted
		case quoted:
			// Commas and blanks are part of the value here.
		case c == ',':
			options = append(options, option(line[start:i]))
			start = i + 1
		case c == ' ' || c == '\t':
			options = append(options, option(line[start:i]))
			return options, strings.TrimLeft(line[i:], blanks)
		}
	}
	return nil, ""
}
