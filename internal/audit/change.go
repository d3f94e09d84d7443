package audit

import (
	"cmp"
	"encoding/json"
	"strings"
)

// A Change is the value of one field before and after an edit, as text. An empty text means that there was none.
// Neither may hold a secret.
type Change struct {
	Field string `json:"field"`
	Old   string `json:"old"`
	New   string `json:"new"`
}

// String returns a text such as "ports: 22, 5432 -> 5432".
func (c Change) String() string {
	return c.Field + ": " + cmp.Or(c.Old, "none") + " -> " + cmp.Or(c.New, "none")
}

// WithChanges returns e with the changes added to its Detail, and with {"changes": [...]} as its Data. It leaves out
// those whose two values are the same.
func (e Event) WithChanges(changes ...Change) Event {
	var data struct {
		Changes []Change `json:"changes"`
	}
	var texts []string
	if e.Detail != "" {
		texts = append(texts, e.Detail)
	}
	for _, c := range changes {
		if c.Old != c.New {
			data.Changes = append(data.Changes, c)
			texts = append(texts, c.String())
		}
	}
	if len(data.Changes) == 0 {
		return e
	}
	encoded, _ := json.Marshal(data) // Strings can always be encoded.
	e.Detail = strings.Join(texts, "; ")
	e.Data = JSON(encoded)
	return e
}
