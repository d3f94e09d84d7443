// Package shell starts a login shell over SSH for a terminal that speaks only UTF-8. [Start] is its one step.
//
// A line editor that is not in a UTF-8 locale takes each byte for a character, so Backspace leaves half of one behind.
// Hosts differ in which locales they have, and in whether their sshd accepts variables, so the host is asked.
package shell

import (
	"fmt"

	"golang.org/x/crypto/ssh"
)

const terminalType = "xterm-256color"

// Start runs the account's login shell on a pseudo-terminal in session, which belongs to client and has not been started.
func Start(client *ssh.Client, session *ssh.Session, columns, rows int) error {
	asked := make(chan locales, 1)
	go func() { asked <- askLocales(client) }()
	// IUTF8 makes the kernel erase whole characters, for the programs that have no line editor.
	err := session.RequestPty(terminalType, rows, columns, ssh.TerminalModes{ssh.IUTF8: 1})
	host := <-asked
	if err != nil {
		return fmt.Errorf("the host gives this account no terminal: %w", err)
	}

	locale := host.choose()
	if locale == "" {
		return session.Shell()
	}
	if setLocale(session, locale) || !host.hasAnswered {
		return session.Shell()
	}
	// This sshd accepts no variables. The command is valid in sh, csh and fish, and costs only sshd's message of the day.
	return session.Start(fmt.Sprintf(`exec env LANG=%[1]s LC_CTYPE=%[1]s "$SHELL" -l`, locale))
}

// setLocale reports whether sshd has accepted the locale. LC_CTYPE holds even where PAM replaces LANG, as with LANG=C.
func setLocale(session *ssh.Session, locale string) bool {
	variable := struct{ Name, Value string }{Name: "LC_CTYPE", Value: locale}
	// Waiting for this answer too would take another round trip. If the session has ended, the next request fails.
	_, _ = session.SendRequest("env", false, ssh.Marshal(variable))
	return session.Setenv("LANG", locale) == nil
}
