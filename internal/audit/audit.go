// Package audit defines the record of what has happened on a server. It stores nothing itself.
//
// An [Event] is one entry of the audit trail, and a [Session] is the record of one login. A [Filter] selects events,
// and [Formats] exports them.
package audit

import "time"

// An Event is one entry of the audit trail.
type Event struct {
	ID      int64     `json:"id"`
	Time    time.Time `json:"time"`
	Kind    Kind      `json:"kind"`
	Actor   string    `json:"actor,omitempty"` // Actor is who made a change.
	User    string    `json:"user,omitempty"`
	Address string    `json:"address,omitempty"`
	Session string    `json:"session,omitempty"`
	Target  string    `json:"target,omitempty"`
	Detail  string    `json:"detail,omitempty"`
	Count   int       `json:"count"`          // Count is how many similar events this one stands for.
	Data    JSON      `json:"data,omitempty"` // Data holds details for programs. A lease's events and edits have it.
}

// JSON is the text of a JSON value. It is a string, so that events can be compared.
type JSON string

// MarshalJSON implements json.Marshaler.
func (j JSON) MarshalJSON() ([]byte, error) {
	if j == "" {
		return []byte("null"), nil
	}
	return []byte(j), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (j *JSON) UnmarshalJSON(text []byte) error {
	*j = JSON(text)
	return nil
}

// A Session is the record of one login.
type Session struct {
	ID          string    `json:"id"`
	User        string    `json:"user"`
	Address     string    `json:"address"`
	Relay       string    `json:"relay"`
	Fingerprint string    `json:"fingerprint"`
	Client      string    `json:"client"`
	Opened      time.Time `json:"opened"`
	Closed      time.Time `json:"closed"` // Closed is zero while the session is open.
	Reason      string    `json:"reason"`
	Up          int64     `json:"bytes_up"`
	Down        int64     `json:"bytes_down"`
}
