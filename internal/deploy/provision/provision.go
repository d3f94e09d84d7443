// Package provision writes the shell script that turns a Linux machine into a relay. It is safe to run again.
package provision

import (
	"bytes"
	"crypto/sha256"
	"debug/elf"
	"fmt"
	"strings"

	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A Relay is what to set up.
type Relay struct {
	Binary []byte
	URL    string   // where the machine fetches Binary; empty for stdin
	Flags  []string // for tw service install relay
	First  []string // further flags, only for a machine that is no relay yet
	Server string   // if not empty, a join code for it is all that goes to stdout
	Joined string   // the fingerprint of a server; if the relay has that one, it makes no code
}

const script = `set -eu
step() { echo "- $*" >&2; }
sudo="sudo -n"
[ "$(id -u)" != 0 ] || sudo=
step Checking the machine
[ "$(uname -sm)" = "Linux %[1]s" ] || { echo "This is $(uname -sm), and the binary is for Linux %[1]s: give another with --binary." >&2; exit 1; }
command -v systemctl >/dev/null || { echo "It has no systemd." >&2; exit 1; }
step Copying tw
bin=${TW_ROOT:-}/usr/local/bin
$sudo mkdir -p "$bin"
%[2]s | $sudo tee "$bin/tw.part" >/dev/null
echo "%[3]x  $bin/tw.part" | $sudo sha256sum -c --quiet >&2
$sudo chmod 755 "$bin/tw.part"
$sudo mv "$bin/tw.part" "$bin/tw"
step Installing the service
dir=${TW_ROOT:-}/var/lib/tw-relay
set -- %[4]s
$sudo test -e "$dir/relay/state.json" || set -- %[5]s "$@"
$sudo "$bin/tw" service install relay "$@" >&2
step Waiting until it answers
for _ in $(seq 60); do $sudo "$bin/tw" status --dir "$dir" >/dev/null 2>&1 && break; sleep 0.5; done
$sudo "$bin/tw" status --dir "$dir" >&2
`

var machines = map[elf.Machine]string{elf.EM_X86_64: "x86_64", elf.EM_AARCH64: "aarch64"}

// Quote returns text as one word for sh.
func Quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

func quoteAll(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = Quote(word)
	}
	return strings.Join(quoted, " ")
}

// Script returns the script, for sh.
func (r Relay) Script() (string, error) {
	file, err := elf.NewFile(bytes.NewReader(r.Binary))
	if err != nil || machines[file.Machine] == "" {
		return "", hint.New("the binary is not one for Linux on amd64 or arm64", "give one from make dist with --binary")
	}
	fetch := "cat"
	if r.URL != "" {
		fetch = "curl -fsSL " + Quote(r.URL)
	}
	text := fmt.Sprintf(script, machines[file.Machine], fetch, sha256.Sum256(r.Binary), quoteAll(r.Flags), quoteAll(r.First))
	if r.Server == "" {
		return text + "step 'For a join code, run here: sudo tw create server NAME'\n", nil
	}
	if r.Joined != "" {
		text += `$sudo "$bin/tw" list servers --dir "$dir" | grep -qF ` + Quote(r.Joined) + " || "
	}
	return text + `$sudo "$bin/tw" create server --json --dir "$dir" ` + Quote(r.Server) + "\n", nil
}

// CloudInit returns the script as a cloud's user data.
func (r Relay) CloudInit() (string, error) {
	text, err := r.Script()
	return "#cloud-config\nruncmd:\n  - |\n    " + strings.ReplaceAll(strings.TrimSpace(text), "\n", "\n    ") + "\n", err
}
