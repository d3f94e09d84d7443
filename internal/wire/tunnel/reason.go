package tunnel

import (
	"strings"

	"github.com/tw-tunnel/tw/internal/text/display"
)

// A Reason says why a session ends or a login is refused. It is also the error that says so in plain words.
type Reason string

// Reasons after which a client gives up.
const (
	Revoked      Reason = "revoked"
	Expired      Reason = "expired"
	Suspended    Reason = "suspended"
	Rotated      Reason = "rotated"
	UnknownKey   Reason = "unknown-key"
	WrongUser    Reason = "wrong-user"
	Denied       Reason = "denied"
	Disconnected Reason = "disconnected"
	InviteLapsed Reason = "invite-lapsed"
	InviteUsed   Reason = "invite-used"
	BadToken     Reason = "bad-token"
	NoRule       Reason = "no-rule"
	KeyTaken     Reason = "key-taken"
)

// Reasons after which a client tries again, as it does for those that it does not know.
const (
	Shutdown    Reason = "shutdown"
	Unavailable Reason = "unavailable"
	InUse       Reason = "in-use"
	Busy        Reason = "busy"
)

var reasons = map[Reason]struct {
	text  string
	final bool
}{
	Revoked:      {"access was revoked", true},
	Expired:      {"access has expired", true},
	Suspended:    {"access is suspended", true},
	Rotated:      {"this bundle was revoked and replaced by a new one", true},
	UnknownKey:   {"the key is not in the server's authorized_keys: it was revoked, or never added", true},
	WrongUser:    {"the key and the UUID belong to different users", true},
	Denied:       {"the server's authorized_keys, or the certificate, does not allow this login", true},
	InviteLapsed: {"the invite has been used, has lapsed, or was withdrawn", true},
	InviteUsed:   {"another machine has used this invite", true},
	BadToken:     {"the server does not accept this sign-on", true},
	NoRule:       {"you are signed on, but none of your roles gives access here", true},
	KeyTaken:     {"this key is another user's, or is revoked", true},
	Disconnected: {"the operator has ended this session", true},
	Shutdown:     {"the server is shutting down", false},
	InUse:        {"the lease allows one connection at a time, and one is open", false},
	Busy:         {"the server has as many sessions as it allows", false},
	Unavailable:  {"the server cannot read its authorized_keys", false},
}

func (r Reason) Error() string {
	if known, ok := reasons[r]; ok {
		return known.text
	}
	return "the server says: " + display.Clip(string(r), 64)
}

// Final reports whether trying again is pointless until the operator acts.
func (r Reason) Final() bool { return reasons[r].final }

// Banner returns r as a line that both tw and a person at a stock client can read.
func (r Reason) Banner() string { return "tw: " + string(r) + ": " + r.Error() + "\n" }

// ParseBanner returns the reason in a banner, or "".
func ParseBanner(banner string) Reason {
	parts := strings.SplitN(banner, ": ", 3)
	if len(parts) != 3 || parts[0] != "tw" {
		return ""
	}
	return Reason(parts[1])
}
