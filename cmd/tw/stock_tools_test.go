package main

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// openSSHOptions returns ssh's options for logging in with a bundle's key, at a port that leads to its server.
func (w *world) openSSHOptions(name string, port int) []string {
	b := w.bundle(name)
	twtest.Write(w.t, w.path(name+".key"), string(b.PrivateKey))
	twtest.Write(w.t, w.path("known_hosts"), "tw "+sshkey.Text(b.HostKey)+"\n")
	return []string{
		"-F", "/dev/null",
		"-i", w.path(name + ".key"),
		"-p", itoa(port),
		"-o", "IdentitiesOnly=yes",
		"-o", "BatchMode=yes",
		"-o", "IdentityAgent=none",
		"-o", "HostKeyAlias=tw",
		"-o", "UserKnownHostsFile=" + w.path("known_hosts"),
		"-o", "StrictHostKeyChecking=yes",
	}
}

const xrayPackage = "github.com/xtls/xray-core/main"

// xrayConfig leads a local port to the SSH of the server "office", through the relay.
const xrayConfig = `{
	"inbounds": [{
		"listen": "127.0.0.1",
		"port": %d,
		"protocol": "dokodemo-door",
		"settings": {"address": "office", "port": 22}
	}],
	"outbounds": [{
		"protocol": "vless",
		"settings": {"address": "127.0.0.1", "port": %d, "id": %q, "encryption": "none"},
		"streamSettings": {%s, "security": "tls", "tlsSettings": {"pinnedPeerCertSha256": %q}}
	}]
}`

func TestStockXrayAndOpenSSH(t *testing.T) {
	w := newWorld(t)
	xray := twtest.Tool(t, xrayPackage)
	echo := twtest.Echo(t)
	twtest.Contains(t, twtest.Run(t, xray, "version"), decode[map[string]string](t, w.tw("version", "--json"))["xray"])
	w.createUser("ann", echo.Port)
	b := w.bundle("ann")
	path := b.Relays[0].Path
	for name, stream := range map[string]string{
		"upgrade":    `"network": "httpupgrade", "httpupgradeSettings": {"path": "` + path + `"}`,
		"websocket":  `"network": "ws", "wsSettings": {"path": "` + path + `"}`,
		"early data": `"network": "ws", "wsSettings": {"path": "` + path + `?ed=2048"}`,
		"xhttp":      `"network": "xhttp", "xhttpSettings": {"path": "` + path + `"}`,
		"stream-up":  `"network": "xhttp", "xhttpSettings": {"path": "` + path + `", "mode": "stream-up"}`,
		"stream-one": `"network": "xhttp", "xhttpSettings": {"path": "` + path + `", "mode": "stream-one"}`,
	} {
		t.Run(name, func(t *testing.T) {
			port := twtest.FreePort()
			local := twtest.FreePort()
			config := fmt.Sprintf(xrayConfig, port, w.relayPort, b.UUID, stream, b.Relays[0].Pin)
			twtest.Write(t, w.path("xray.json"), config)
			twtest.Start(t, exec.Command(xray, "run", "-c", w.path("xray.json"))).Stdout.Await(t, "started")
			forward := twtest.Local(local) + ":" + twtest.Local(echo.Port)
			args := append(w.openSSHOptions("ann", port), "-N", "-L", forward, "127.0.0.1")
			twtest.Start(t, exec.Command(twtest.Need(t, "ssh"), args...))
			twtest.AwaitPort(t, local)
			twtest.Check(t, twtest.EchoAll(twtest.Dial(t, local), twtest.Noise(1, 4<<20)))
		})
	}
}

// copyWithEachTool moves data with scp, rsync and git to the host "box" of an ssh_config.
func (w *world) copyWithEachTool(config string) {
	t := w.t
	dir := t.TempDir()
	twtest.Write(t, dir+"/config", config)
	data := noiseText(3 << 20)
	twtest.Write(t, dir+"/data", data)
	script := exec.Command("sh", "-ec", `
		scp -F config data box:"$PWD/by-scp"
		rsync -e 'ssh -F config' box:"$PWD/by-scp" by-rsync
		git init -q there
		cp by-rsync there/data
		git -C there add .
		git -C there -c user.name=t -c user.email=t@example.com commit -qm data
		GIT_SSH_COMMAND="ssh -F $PWD/config" git clone -q box:"$PWD/there" here`)
	script.Dir = dir
	twtest.Need(t, "rsync")
	twtest.Start(t, script).Expect(0)
	if twtest.Read(t, dir+"/here/data") != data {
		t.Error("the copy differs")
	}
}

func TestStockTools(t *testing.T) {
	w := newWorld(t)
	sshd := twtest.StartSSHD(t, "")
	echo := twtest.Echo(t).Port
	local := w.createUser("ann", sshd.Port, echo)
	options := strings.ReplaceAll(strings.Join(sshd.Options(), "\n"), "-o\n", "")
	box := fmt.Sprintf("Host box\nHostName 127.0.0.1\nPort %d\n%s\n", sshd.Port, options)

	stdio := w.command("ann", "stdio", "ann.tw", itoa(echo))
	stdio.Stdin = strings.NewReader("there and back")
	twtest.Contains(t, twtest.Start(t, stdio).Expect(0), "there and back")
	w.start("ann", "stdio", "9").Expect(1, "port 9: it is not among this user's ports")
	w.copyWithEachTool(box + "ProxyCommand tw stdio --dir " + w.path("ann") + " %p\n")
	args := []string{"ssh", sshd.Account + "@ann", "-p", itoa(sshd.Port)}
	args = append(args, sshd.Options()...)
	args = append(args, "--", "echo $((6*7)); exit 3")
	twtest.Contains(t, w.start("ann", args...).Expect(3), "42")

	via := twtest.Local(twtest.FreePort())
	twtest.Write(t, w.path("xray.json"), w.start("ann", "export", "xray-config", "--via", via).Expect(0))
	twtest.Write(t, w.path("config"), w.start("ann", "export", "ssh-config", "--via", via).Expect(0))
	xray := exec.Command(twtest.Tool(t, xrayPackage), "run", "-c", w.path("xray.json"))
	twtest.Start(t, xray).Stdout.Await(t, "started")
	twtest.Start(t, exec.Command("ssh", "-F", w.path("config"), "-N", "office-tw"))
	twtest.Await(t, "the exported forward", func() bool { return twtest.Reaches(local[1]) })
	w.copyWithEachTool(twtest.Read(t, w.path("config")) + box + "ProxyJump office-tw\n")
}
