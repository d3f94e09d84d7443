package compat

import (
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// addSettings adds each key of testdata/settings.toml that tw.toml may have, and each variable that tw reads.
func (s surface) addSettings(m machine) {
	twtest.Check(m.t, os.Mkdir(m.path(m.dir), 0o700))
	file := filepath.Join(m.path(m.dir), "tw.toml")
	twtest.Write(m.t, file, "no_such_setting = 1\n")
	if m.complaint() == "" {
		m.t.Fatal("tw takes any key in tw.toml, so this test cannot tell which it knows")
	}

	var keys []string
	for line := range strings.Lines(twtest.Read(m.t, "testdata/settings.toml")) {
		key, _, found := strings.Cut(line, " = ")
		if !found {
			continue
		}
		keys = append(keys, key)
		twtest.Write(m.t, file, line)
		if m.complaint() == "" {
			s.add("setting %s", key)
		}
	}
	twtest.Check(m.t, os.Remove(file))

	// A variable is read if tw objects to a bad value in it.
	for _, key := range keys {
		variable := "TW_" + strings.ToUpper(key)
		if strings.Contains(m.withEnv(variable+"=%:%:%").complaint(), variable) {
			s.add("variable %s", variable)
		}
	}
	s.addUncheckedVariables(m)
}

// complaint returns the stderr of a command that does little but read the settings.
func (m machine) complaint() string {
	command := m.start("list", "bundles", "--json")
	command.Wait()
	return command.Stderr.String()
}

// addUncheckedVariables covers the variables for which no value is bad. A server stores the values that it was
// started with, so a variable is read if its value turns up in the database.
func (s surface) addUncheckedVariables(m machine) {
	authority := twtest.NewAuthority(m.t, "settings")
	certificate := authority.Issue(time.Now())
	relayCert, relayKey := twtest.SaveCertificate(m.t, certificate)
	dashboardCert, dashboardKey := twtest.SaveCertificate(m.t, certificate)
	values := map[string]string{
		"TW_ACME_DIRECTORY":     "https://127.0.0.1/given-directory",
		"TW_ACME_EMAIL":         "given-email@example.com",
		"TW_AUTHORIZED_KEYS":    m.path("given-keys"),
		"TW_CA":                 authority.File,
		"TW_DASHBOARD_HOSTS":    "given-host.example.com",
		"TW_DASHBOARD_TLS_CERT": dashboardCert,
		"TW_DASHBOARD_TLS_KEY":  dashboardKey,
		"TW_SITE":               m.t.TempDir(),
		"TW_SSO_CLIENT_ID":      "given-client",
		"TW_SSO_OPERATOR_ROLE":  "given-role",
		"TW_SSO_ROLES_CLAIM":    "given-claim",
		"TW_SSO_SCOPES":         "given-scope",
		"TW_TLS_CERT":           relayCert,
		"TW_TLS_KEY":            relayKey,
	}
	for variable, value := range values {
		m = m.withEnv(variable + "=" + value)
	}
	m.startServer("--relay-listen", twtest.Local(twtest.FreePort())).Stop()

	database := twtest.Read(m.t, filepath.Join(m.path(m.dir), "tw.db"))
	for variable, value := range values {
		if strings.Contains(database, value) {
			s.add("variable %s", variable)
		}
	}
}
