package roster

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
)

// Marshal returns the file's text. Each client that tw added has a line of its own, which is easy to delete by hand;
// everything else keeps the text that it had.
func (r *Roster) Marshal() []byte {
	var b bytes.Buffer
	b.WriteString("{\n")
	writeFields(&b, "  ", r.rest)
	b.WriteString(`  "inbounds": [`)
	for i, in := range r.inbounds {
		b.WriteString(comma(i) + "\n    {\n")
		writeFields(&b, "      ", in.rest)
		b.WriteString("      \"settings\": {\n")
		writeFields(&b, "        ", in.settings)
		b.WriteString(`        "clients": [`)
		for j, c := range in.clients {
			b.WriteString(comma(j) + "\n          ")
			b.Write(c.raw)
		}
		b.WriteString("\n        ]\n      }\n    }")
	}
	b.WriteString("\n  ]\n}\n")
	return b.Bytes()
}

func writeFields(b *bytes.Buffer, indent string, fields object) {
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		b.WriteString(indent + string(quote(key)) + ": " + string(fields[key]) + ",\n")
	}
}

func comma(index int) string {
	if index == 0 {
		return ""
	}
	return ","
}

func quote(text string) json.RawMessage {
	quoted, _ := json.Marshal(text) // any string can be marshalled
	return quoted
}
