// Package provision writes the shell script that turns a Linux machine into a relay. The script is safe to run again.
package provision

import (
	"bytes"
	"crypto/sha256"
	"debug/elf"
	"fmt"
	"strings"

	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A Relay describes the relay to set up.
type Relay struct {
	// Binary is the tw executable to install.
	Binary []byte

	// URL is where the machine fetches Binary. If it is empty, the script reads Binary from stdin.
	URL string

	// Flags are passed to tw service install relay.
	Flags []string

	// FirstFlags has further flags, which are passed only if the machine is not a relay yet.
	FirstFlags []string

	// Server, if not empty, names a server. The script prints a join code for it, and nothing else, on stdout.
	Server string

	// JoinedFingerprint is the fingerprint of a server's key. If the relay already has that server, the script makes no code.
	JoinedFingerprint string
}

// installScript takes the machine's architecture, a command that prints the binary, the binary's SHA-256, the flags,
// and the flags for a first installation.
//
//nolint:lll // The script is printed as it stands, with one command a line.
const installScript = `set -eu
step() { echo "- $*" >&2; }
sudo="sudo -n"
[ "$(id -u)" != 0 ] || sudo=
step Checking the machine
[ "$(uname -sm)" = "Linux %[1]s" ] || { echo "This is $(uname -sm), and the binary is for Linux %[1]s: give another with --binary." >&2; exit 1; }
command -v systemctl >/dev/null || { echo "It has no systemd." >&2; exit 1; }
step Copying tw
bin=${TW_ROOT:-}/usr/local/bin
$sudo mkdir -p "$bin/.tw-new"
trap '$sudo rm -rf "$bin/.tw-new"' EXIT
%[2]s | $sudo tee "$bin/.tw-new/tw" >/dev/null
printf '%%s\n' "%[3]x  $bin/.tw-new/tw" | $sudo sha256sum -c --quiet >&2
$sudo chmod 755 "$bin/.tw-new/tw"
step Installing the service
dir=${TW_ROOT:-}/var/lib/tw-relay
set -- %[4]s
$sudo test -e "$dir/relay/state.json" || set -- %[5]s "$@"
$sudo "$bin/.tw-new/tw" service install relay "$@" >&2
step Waiting until it answers
for _ in $(seq 60); do $sudo "$bin/tw" status --dir "$dir" >/dev/null 2>&1 && break; sleep 0.5; done
$sudo "$bin/tw" status --dir "$dir" >&2
step 'A firewall must let TCP in at that port, and UDP too for tw serve --p2p'
`

// architectures has what uname -m prints on each kind of machine that is supported.
var architectures = map[elf.Machine]string{
	elf.EM_X86_64:  "x86_64",
	elf.EM_AARCH64: "aarch64",
}

func quoteAll(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = display.SingleQuote(word)
	}
	return strings.Join(quoted, " ")
}

// Script returns the script, for sh.
func (r Relay) Script() (string, error) {
	architecture, ok := architectureOf(r.Binary)
	if !ok {
		return "", hint.New("the binary is not one for Linux on amd64 or arm64", "give one from make dist with --binary")
	}
	// In cloud-init's YAML, some control characters would end the script's line.
	if display.HasControl(r.URL) || strings.HasPrefix(r.URL, "-") {
		return "", hint.Misuse(hint.New("--url is not a URL", "write one such as https://example.com/tw, on one line"))
	}
	fetch := "cat"
	if r.URL != "" {
		fetch = "curl -fsSL " + display.SingleQuote(r.URL)
	}
	checksum := sha256.Sum256(r.Binary)
	install := fmt.Sprintf(installScript, architecture, fetch, checksum, quoteAll(r.Flags), quoteAll(r.FirstFlags))
	return install + r.joinCodeCommand() + "\n", nil
}

func architectureOf(executable []byte) (string, bool) {
	file, err := elf.NewFile(bytes.NewReader(executable))
	if err != nil {
		return "", false
	}
	architecture, ok := architectures[file.Machine]
	return architecture, ok
}

// joinCodeCommand returns the script's last line, which prints a join code or says how to get one.
func (r Relay) joinCodeCommand() string {
	if r.Server == "" {
		return "step 'For a join code, run here: sudo tw create server NAME'"
	}
	create := `$sudo "$bin/tw" create server --json --dir "$dir" ` + display.SingleQuote(r.Server)
	if r.JoinedFingerprint == "" {
		return create
	}
	hasJoined := `$sudo "$bin/tw" list servers --dir "$dir" 2>/dev/null | grep -qF ` + display.SingleQuote(r.JoinedFingerprint)
	return hasJoined + " || " + create
}

// CloudInit returns the script as user data for cloud-init.
func (r Relay) CloudInit() (string, error) {
	script, err := r.Script()
	if err != nil {
		return "", err
	}
	const indent = "    "
	indented := indent + strings.ReplaceAll(strings.TrimSpace(script), "\n", "\n"+indent)
	return "#cloud-config\nruncmd:\n  - |\n" + indented + "\n", nil
}
