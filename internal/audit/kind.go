package audit

import "strings"

// A Kind is what happened, as SUBJECT_VERB.
type Kind string

// These kinds record a change. Such events are removed only when they are old.
const (
	UserCreated         Kind = "user_created"
	UserEnrolled        Kind = "user_enrolled"
	AuthorityCreated    Kind = "authority_created"
	AuthorityRevoked    Kind = "authority_revoked"
	KeyRevoked          Kind = "key_revoked"
	KeyLineChanged      Kind = "key_line_changed"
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
	RelayChanged        Kind = "relay_changed"
	TokenCreated        Kind = "token_created"
	TokenRevoked        Kind = "token_revoked"
	SettingChanged      Kind = "setting_changed"
	DashboardOpened     Kind = "dashboard_opened"
)

// These kinds are caused by users and strangers. Each has a cap of its own, so a flood of one cannot push out another.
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
	LoginAccepted, LoginRefused, SessionClosed, SessionDisconnected,
	ForwardAllowed, ForwardDenied, ForwardFailed, CertificateIssued,
	LeaseCreated, LeaseReady, LeaseExtended, LeaseClosed, NoticeSent,
	AuthorityCreated, AuthorityRevoked, KeyRevoked, KeyLineChanged,
	RelayJoined, RelayLeft, RelayChanged, TokenCreated, TokenRevoked, SettingChanged, DashboardOpened,
}

const (
	maxRefusals  = 100_000
	maxSuccesses = 1_000_000
)

// Cap returns how many events of the kind are kept, or 0 if there is no limit.
func (k Kind) Cap() int {
	if k.IsRefusal() {
		return maxRefusals
	}
	switch k {
	case LoginAccepted, SessionClosed, ForwardAllowed, CertificateIssued:
		return maxSuccesses
	default:
		return 0
	}
}

// isChange reports whether the kind records a change. Those are the kinds that have no cap.
func (k Kind) isChange() bool {
	return k.Cap() == 0
}

// IsRefusal reports whether the kind records a login or a forward that was refused or failed.
func (k Kind) IsRefusal() bool {
	return k == LoginRefused || k == ForwardDenied || k == ForwardFailed
}

// Label returns the kind as it is shown to people, such as "login refused".
func (k Kind) Label() string {
	return strings.ReplaceAll(string(k), "_", " ")
}
