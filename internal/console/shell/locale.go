package shell

import (
	"io"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"
)

const (
	// localeCommand prints the account's character set, the separator, and the host's locales. It starts with exec, as the
	// command in [Start] does, so that a restricted shell refuses both.
	localeCommand = `exec sh -c 'locale charmap && echo "tw"-locales && locale -a'`
	// separator is not in the text of the command, which a forced command or an error message may repeat.
	separator = "tw-locales"

	// A forced command may run in place of localeCommand, and neither end nor fall silent.
	localeTimeout = 5 * time.Second
	maxAnswer     = 64 << 10

	// commonLocale is the one that most systems have.
	commonLocale = "C.UTF-8"

	nameCharacters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.-"
)

// locales is what a host says of its locales. The zero value is a host that has not answered.
type locales struct {
	hasAnswered bool

	// isUTF8 is true if the account is in a UTF-8 locale already.
	isUTF8 bool

	// installed are the UTF-8 locales. No name needs quotes in a shell.
	installed []string
}

// askLocales runs localeCommand in a session of its own.
func askLocales(client *ssh.Client) locales {
	session, err := client.NewSession()
	if err != nil {
		return locales{}
	}
	defer session.Close()
	stdout, err := session.StdoutPipe()
	if err != nil {
		return locales{}
	}
	if err := session.Start(localeCommand); err != nil {
		return locales{}
	}

	// The reader ends with the session, which sshd may keep until its command has ended.
	answer := make(chan []byte, 1)
	go func() {
		text, _ := io.ReadAll(io.LimitReader(stdout, maxAnswer)) // An answer that is cut off still has some names.
		answer <- text
	}()
	select {
	case text := <-answer:
		return parseLocales(string(text))
	case <-time.After(localeTimeout):
		return locales{}
	}
}

// parseLocales reads the output of localeCommand, after whatever the shell prints as it starts.
func parseLocales(answer string) locales {
	before, after, found := strings.Cut(answer, "\n"+separator+"\n")
	if !found {
		return locales{}
	}
	host := locales{hasAnswered: true, isUTF8: strings.HasSuffix(before, "UTF-8")}
	for name := range strings.FieldsSeq(after) {
		_, charset, _ := strings.Cut(strings.ToLower(name), ".")
		isPlain := strings.Trim(name, nameCharacters) == ""
		if isPlain && (charset == "utf8" || charset == "utf-8") {
			host.installed = append(host.installed, name)
		}
	}
	return host
}

// choose returns the locale to set, or "" if the host needs none or has none. Setting one that it lacks would make
// programs warn.
func (l locales) choose() string {
	if !l.hasAnswered {
		return commonLocale
	}
	if l.isUTF8 || len(l.installed) == 0 {
		return ""
	}
	for _, language := range []string{"C.", "en_US.", "en_"} {
		i := slices.IndexFunc(l.installed, func(name string) bool { return strings.HasPrefix(name, language) })
		if i >= 0 {
			return l.installed[i]
		}
	}
	return l.installed[0]
}
