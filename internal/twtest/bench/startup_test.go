package bench

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/chromium"
)

const (
	startupRounds = 3
	startupRate   = "10000000"

	// promptTime is when the terminal shows a prompt, in milliseconds since 1970. It is lost if another document loads.
	promptTime = `new Promise(function check(resolve) {
		const isShown = /[$#%>]\s*$/.test(document.querySelector(".xterm-rows")?.textContent ?? "");
		isShown ? resolve(Date.now()) : setTimeout(check, 10, resolve);
	})`
)

// BenchmarkConsoleStartup reports the time from opening a link to the shell's prompt, in Chromium, for this build and the earlier
// release in turns.
func BenchmarkConsoleStartup(b *testing.B) {
	sites := []*startupSite{newStartupSite(b, nil), newStartupSite(b, []string{"relay", "server"})}
	// The first round lets each relay prepare its files, and is not counted.
	for round := range 1 + startupRounds {
		for _, s := range sites {
			b.Run("", func(b *testing.B) { s.visitTwice(b, round) })
		}
	}
	for _, visit := range []string{"first", "later"} {
		now := sites[0].millis[visit]
		before := sites[1].millis[visit]
		fmt.Printf("%s visit: %.0f ms %.0f, earlier release %.0f ms %.0f, ratio %.2f\n",
			visit, median(now), now, median(before), before, median(now)/median(before))
	}
}

// A startupSite is a site whose relay serves the console, and an sshd.
type startupSite struct {
	*site
	sshd    *twtest.SSHD
	keyHash string // keyHash names the relay's certificate to Chromium.
	millis  map[string][]float64
}

func newStartupSite(b *testing.B, old []string) *startupSite {
	s := &startupSite{
		site:   &site{b: b, path: loopback, root: b.TempDir(), relayPort: twtest.FreePort(), old: old},
		millis: make(map[string][]float64),
	}
	cert := twtest.NewAuthority(b, "bench").IssueUntil(time.Now().AddDate(1, 0, 0), "localhost")
	sum := sha256.Sum256(cert.Leaf.RawSubjectPublicKeyInfo)
	s.keyHash = base64.StdEncoding.EncodeToString(sum[:])
	certFile, keyFile := twtest.SaveCertificate(b, cert)
	s.startDaemon("relay", ipc.Relay, "relay", "--listen", twtest.Local(s.relayPort), "--address", s.address(),
		"--console", "--tls-cert", certFile, "--tls-key", keyFile)
	s.startDaemon("server", ipc.Server, "serve", "--join", s.run("relay", "create", "server", serverName))

	authority := filepath.Join(s.root, "ca.pub")
	twtest.Write(b, authority, s.run("server", "export", "ssh-ca")+"\n")
	s.sshd = twtest.StartSSHD(b, "TrustedUserCAKeys "+authority+"\nPrintMotd no\nPrintLastLog no\n")
	return s
}

func (s *startupSite) address() string { return "localhost:" + strconv.Itoa(s.relayPort) }

// visitTwice opens a new invite in a new browser, and then the console's plain address.
func (s *startupSite) visitTwice(b *testing.B, round int) {
	var invite struct{ Link string }
	created := s.run("server", "create", "user", fmt.Sprint("user", round), "--invite", "--json",
		"--port", strconv.Itoa(s.sshd.Port), "--account", s.sshd.Account)
	twtest.Check(b, json.Unmarshal([]byte(created), &invite))

	// Two legs make the round trip of 60 ms. Chromium takes them for every connection to the relay, WebSockets too.
	farLeg := twtest.Local(startHelper(b, linkRole, twtest.Local(s.relayPort), "0"))
	port := twtest.FreePort()
	page := chromium.Open(b,
		chromedp.Flag("host-resolver-rules", "MAP localhost "+twtest.Local(port)+", MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		// Chromium would cache nothing if it merely ignored the certificate's error.
		chromedp.Flag("ignore-certificate-errors-spki-list", s.keyHash))

	page.Expect("beforeunload") // Chromium logs that it does not ask before leaving a page which nobody has touched.

	visit := func(name, url string) {
		// Each visit has a link of its own, so that it finds no connection open.
		nearLeg := twtest.Start(b, helperCommand(linkRole, twtest.Local(port), farLeg, startupRate))
		defer nearLeg.Kill()
		twtest.AwaitPort(b, port)
		elapsed := millisToPrompt(b, page, url)
		if round > 0 {
			s.millis[name] = append(s.millis[name], elapsed)
		}
		page.Go("about:blank")
	}
	visit("first", invite.Link)
	visit("later", "https://"+s.address()+"/console/")
}

func millisToPrompt(b *testing.B, page *chromium.Page, url string) float64 {
	time.Sleep(500 * time.Millisecond) // The browser finishes what it was doing.
	start := time.Now().UnixMilli()
	page.Go(url)
	var end int64
	twtest.Await(b, "the prompt", func() bool {
		end, _ = strconv.ParseInt(page.Eval(promptTime), 10, 64)
		return end > 0
	})
	return float64(end - start)
}
