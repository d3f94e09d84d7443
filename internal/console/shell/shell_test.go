package shell

import (
	"io"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// A terminal is a shell at a real sshd.
type terminal struct {
	t      *testing.T
	keys   io.Writer
	screen twtest.Buffer
}

func openTerminal(t *testing.T, sshdConfig string) *terminal {
	sshd := twtest.StartSSHD(t, sshdConfig+"\n")
	hostKey, _, _, _, err := ssh.ParseAuthorizedKey([]byte(sshd.HostKey))
	twtest.Check(t, err)
	client, err := ssh.Dial("tcp", twtest.Local(sshd.Port), &ssh.ClientConfig{
		User:            sshd.Account,
		Auth:            []ssh.AuthMethod{ssh.PublicKeys(twtest.Must(ssh.ParsePrivateKey([]byte(twtest.Read(t, sshd.Key)))))},
		HostKeyCallback: ssh.FixedHostKey(hostKey),
	})
	twtest.Check(t, err)
	t.Cleanup(func() { client.Close() })

	session := twtest.Must(client.NewSession())
	term := &terminal{t: t, keys: twtest.Must(session.StdinPipe())}
	session.Stdout = &term.screen
	twtest.Check(t, Start(client, session, 200, 24))
	return term
}

// expect types keys, and waits for text.
func (term *terminal) expect(keys, text string) {
	term.t.Helper()
	twtest.Must(io.WriteString(term.keys, keys))
	term.screen.Await(term.t, text)
}

func TestBackspaceErasesAWholeCharacter(t *testing.T) {
	for name, config := range map[string]string{
		"variables are accepted": "AcceptEnv LANG LC_*",
		"only LANG is accepted":  "AcceptEnv LANG",
		"none is accepted":       "",
		"the host sets LANG=C":   "AcceptEnv LANG LC_*\nSetEnv LANG=C HOME=" + t.TempDir(),
		"a second session fails": "AcceptEnv LANG\nMaxSessions 1",
	} {
		t.Run(name, func(t *testing.T) {
			term := openTerminal(t, config)
			term.expect("PS1=ready-$((1+1)); locale charmap\r", "ready-2")
			term.screen.Await(t, "UTF-8")
			term.expect("echo editor-$(printf 日本\x7f | wc -c | tr -d ' ')\r", "editor-3")
			term.expect("echo reading-$((1+1)); echo kernel-$(head -1 | wc -c | tr -d ' ')\r", "reading-2")
			term.expect("日本\x7f\r", "kernel-4")
		})
	}
}

func TestTheHostKeepsItsOwnUTF8Locale(t *testing.T) {
	term := openTerminal(t, "AcceptEnv LANG LC_*\nSetEnv LANG=C.UTF-8 HOME="+t.TempDir())
	term.expect("echo \"<$LANG,$LC_CTYPE>\"\r", "<C.UTF-8,>")
}

func TestAForcedCommandIsAskedForAPlainShell(t *testing.T) {
	term := openTerminal(t, `ForceCommand echo "asked for <$SSH_ORIGINAL_COMMAND>"`)
	term.screen.Await(t, "asked for <>")
}

func TestChoosingALocale(t *testing.T) {
	for answer, want := range map[string]string{
		"ANSI_X3.4-1968\ntw-locales\nC\naa_DJ.utf8\nC.utf8\nen_US.utf8\n": "C.utf8",
		"US-ASCII\ntw-locales\naf_ZA.UTF-8\nen_AU.UTF-8\nen_US.UTF-8\n":   "en_US.UTF-8",
		"Welcome!\nISO-8859-1\ntw-locales\nde_DE\nde_DE.utf8\n":           "de_DE.utf8",
		"ANSI_X3.4-1968\ntw-locales\nC\nPOSIX\n":                          "",
		"ANSI_X3.4-1968\ntw-locales\na;b.utf8\n":                          "",
		"Welcome!\nUTF-8\ntw-locales\nC.utf8\n":                           "",
		"'exec' is not recognized as a command\r\n":                       "C.UTF-8",
	} {
		if got := parseLocales(answer).choose(); got != want {
			t.Errorf("%q gives %q, want %q", answer, got, want)
		}
	}
}
