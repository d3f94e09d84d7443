// Package audit describes the record of what has happened on a server: its events, its past sessions, and how they
// are chosen and exported.
package audit

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A Kind is what happened, as SUBJECT_VERB.
type Kind string

// The kinds that record a change. Only their age removes them.
const (
	UserCreated         Kind = "user_created"
	UserEnrolled        Kind = "user_enrolled"
	AuthorityCreated    Kind = "authority_created"
	AuthorityRevoked    Kind = "authority_revoked"
	KeyRevoked          Kind = "key_revoked"
	LeaseCreated        Kind = "lease_created"
	LeaseReady          Kind = "lease_ready"
	LeaseExtended       Kind = "lease_extended"
	LeaseClosed         Kind = "lease_closed"
	NoticeSent          Kind = "notice_sent"
	UserEdited          Kind = "user_edited"
	UserRotated         Kind = "user_rotated"
	UserSuspended       Kind = "user_suspended"
	UserResumed         Kind = "user_resumed"
	UserRevoked         Kind = "user_revoked"
	SessionDisconnected Kind = "session_disconnected"
	RelayJoined         Kind = "relay_joined"
	RelayLeft           Kind = "relay_left"
	TokenCreated        Kind = "token_created"
	TokenRevoked        Kind = "token_revoked"
	SettingChanged      Kind = "setting_changed"
	DashboardOpened     Kind = "dashboard_opened"
)

// The kinds that users and strangers bring about. Each has a cap of its own, so none can push another out.
const (
	LoginAccepted     Kind = "login_accepted"
	LoginRefused      Kind = "login_refused"
	SessionClosed     Kind = "session_closed"
	ForwardAllowed    Kind = "forward_allowed"
	CertificateIssued Kind = "certificate_issued"
	ForwardDenied     Kind = "forward_denied"
	ForwardFailed     Kind = "forward_failed"
)

// Kinds lists every kind.
var Kinds = []Kind{
	UserCreated, UserEnrolled, UserEdited, UserRotated, UserSuspended, UserResumed, UserRevoked,
	LoginAccepted, LoginRefused, SessionClosed, SessionDisconnected, ForwardAllowed, ForwardDenied, ForwardFailed, CertificateIssued,
	LeaseCreated, LeaseReady, LeaseExtended, LeaseClosed, NoticeSent,
	AuthorityCreated, AuthorityRevoked, KeyRevoked, RelayJoined, RelayLeft, TokenCreated, TokenRevoked, SettingChanged, DashboardOpened,
}

// Cap returns how many events of the kind are kept, or 0 for all.
func (k Kind) Cap() int {
	switch {
	case k.Refusal():
		return 100_000
	case k == LoginAccepted || k == SessionClosed || k == ForwardAllowed || k == CertificateIssued:
		return 1_000_000
	}
	return 0
}

// Refusal reports whether the kind records something that did not get through.
func (k Kind) Refusal() bool { return k == LoginRefused || k == ForwardDenied || k == ForwardFailed }

// Words returns the kind for people.
func (k Kind) Words() string { return strings.ReplaceAll(string(k), "_", " ") }

// An Event is one entry of the audit trail.
type Event struct {
	ID      int64     `json:"id"`
	Time    time.Time `json:"time"`
	Kind    Kind      `json:"kind"`
	Actor   string    `json:"actor,omitempty"` // who made a change
	User    string    `json:"user,omitempty"`
	Address string    `json:"address,omitempty"`
	Session string    `json:"session,omitempty"`
	Target  string    `json:"target,omitempty"`
	Detail  string    `json:"detail,omitempty"`
	Count   int       `json:"count"`          // how many alike it stands for
	Data    JSON      `json:"data,omitempty"` // for programs; a lease's events have it
}

// JSON is the text of a JSON value. It is a string, so that events can be compared.
type JSON string

// MarshalJSON implements json.Marshaler.
func (j JSON) MarshalJSON() ([]byte, error) { return []byte(cmp.Or(j, "null")), nil }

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
	Closed      time.Time `json:"closed"` // zero while it is open
	Reason      string    `json:"reason"`
	Up          int64     `json:"bytes_up"`
	Down        int64     `json:"bytes_down"`
}

// A Filter chooses events. What is zero does not narrow the choice, except that Kinds must list some.
type Filter struct {
	User         string
	Kinds        []Kind
	Since, Until time.Time // Until is the first instant left out
}

// Changes is the word that chooses every kind that records a change.
const Changes = "changes"

// ParseFilter reads a filter as people type it. kind is a kind, the subject of several, or [Changes].
// A time is an ISO date, or a span before now.
func ParseFilter(user, kind, since, until string) (f Filter, err error) {
	f.User, kind = strings.TrimSpace(user), strings.ToLower(strings.TrimSpace(kind))
	f.Kinds = slices.DeleteFunc(slices.Clone(Kinds), func(k Kind) bool {
		return kind != "" && string(k) != kind && !strings.HasPrefix(string(k), kind+"_") && (kind != Changes || k.Cap() > 0)
	})
	if len(f.Kinds) == 0 {
		return f, hint.Misuse(hint.Wrap(fmt.Errorf("there is no kind of event %q", kind),
			"write changes, a subject such as user, login or forward, or a kind such as login_refused"))
	}
	if f.Since, err = parseTime(since); err == nil {
		f.Until, err = parseTime(until)
	}
	return f, hint.Misuse(hint.Wrap(err, "write a span before now, such as 24h or 7d, or a date such as 2030-03-04T17:00"))
}

func parseTime(text string) (time.Time, error) {
	if text = strings.TrimSpace(text); text == "" {
		return time.Time{}, nil
	}
	if span, err := dates.ParseDuration(text); err == nil {
		return time.Now().Add(-span), nil
	}
	return dates.ParseDate(text, time.Local)
}
