package config

// These list the settings for which each role's command has a flag. tw service install takes the same flags.
var (
	// CommonFlags are those of every command.
	CommonFlags = []string{"log_level", "log_format"}

	RelayFlags = []string{
		"listen", "address", "public_port", "tls_cert", "tls_key", "ca", "plain_http", "trusted_proxy",
		"acme", "acme_directory", "acme_email", "acme_challenge", "acme_http_port",
		"site", "console", "gateway", "http_door", "web_door", "max_connections_per_ip", "max_handshakes",
	}

	ServeFlags = []string{
		"relay_listen", "relay_address", "carrier", "proxy", "ca", "user_agent", "resume_for", "p2p",
		"max_lease", "max_leases", "keep_leases", "mesh_address", "gateway", "http_door", "web_door", "console",
		"ssh_listen", "authorized_keys", "allow_targets", "target_proxy",
		"max_sessions", "max_forwards", "max_auth_attempts", "max_handshakes", "max_connections_per_ip",
		"max_sessions_per_user", "max_buffer_per_user", "console_links",
		"log_destinations", "audit_retention",
		"dashboard", "dashboard_tls_cert", "dashboard_tls_key", "dashboard_insecure", "dashboard_hosts", "dashboard_url",
	}

	// ClientFlags are those of every command that logs in as a user.
	ClientFlags = []string{"carrier", "proxy", "ca", "user_agent", "resume_for", "no_p2p"}

	// ConnectFlags are those that only tw connect has.
	ConnectFlags = []string{"bind"}
)
