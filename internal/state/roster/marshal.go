package roster

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// Marshal returns the file's text. Each client that tw added has a line of its own, which is easy to delete by hand;
// everything else keeps the text that it had.
func (r *Roster) Marshal() []byte {
	var b bytes.Buffer
	b.WriteString("{\n")
	writeFields(&b, "  ", r.fields)
	b.WriteString(`  "inbounds": [`)
	for i, in := range r.inbounds {
		if i > 0 {
			b.WriteByte(',')
		}
		writeInbound(&b, in)
	}
	b.WriteString("\n  ]\n}\n")
	return b.Bytes()
}

func writeInbound(b *bytes.Buffer, in *inbound) {
	b.WriteString("\n    {\n")
	writeFields(b, "      ", in.fields)
	b.WriteString("      \"settings\": {\n")
	writeFields(b, "        ", in.settings)
	b.WriteString(`        "clients": [`)
	for i, c := range in.clients {
		if i > 0 {
			b.WriteByte(',')
		}
		b.WriteString("\n          ")
		b.Write(c.text)
	}
	b.WriteString("\n        ]\n      }\n    }")
}

// writeFields ends every field with a comma, so another field must follow.
func writeFields(b *bytes.Buffer, indent string, fields object) {
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		fmt.Fprintf(b, "%s%s: %s,\n", indent, quote(key), fields[key])
	}
}

// clientText returns the line that tw writes for a client. A zero expires is left out.
func clientText(entry relaylink.Entry, expires time.Time) json.RawMessage {
	text := fmt.Appendf(nil, `{"id": "%s", "email": %s`, entry.UUID, quote(entry.Name))
	if !expires.IsZero() {
		text = fmt.Appendf(text, `, "expires": "%s"`, expires.Format(time.RFC3339Nano))
	}
	return append(text, '}')
}

func quote(text string) json.RawMessage {
	quoted, _ := json.Marshal(text) // Any string can be marshalled.
	return quoted
}
