package tunnel

// The console makes these global SSH requests. A server of the first release refuses each with an empty reply.
const (
	// RequestEnrolConsole is like [RequestEnrol] with an invite's secret. But if the invite gives no shell or desktop, the
	// server refuses with [NotForConsole], and the invite stays unused.
	RequestEnrolConsole = "enrol-console@tw"

	// NotForConsole is that refusal.
	NotForConsole = "not-for-console"

	// RequestAccountExists carries the name of an account that the user is granted. The reply is true or false in JSON, for
	// the server's own host. A server that cannot tell refuses.
	RequestAccountExists = "account-exists@tw"

	// RequestPublished asks where those of the user's web services are that are published. The reply is a JSON object, from
	// each one's name to its URL.
	RequestPublished = "published@tw"
)
