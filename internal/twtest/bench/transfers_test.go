package bench

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/chromium"
)

const (
	transferBytes = 64e6

	// warmUpBytes move first, so that the browser has optimised the engine's code.
	warmUpBytes = 8e6
)

// BenchmarkConsoleTransfers uploads and downloads a file in the console's file panel, on loopback.
func BenchmarkConsoleTransfers(b *testing.B) {
	columns := []contender{{name: "tw"}}
	panels := []*filePanel{openFilePanel(b, nil)}
	if os.Getenv("OLD_TW") != "" {
		columns = append(columns, contender{name: "earlier release"})
		panels = append(panels, openFilePanel(b, []string{"relay", "server"}))
	}
	for _, panel := range panels {
		panel.upAndDown("warm-up", warmUpBytes)
	}
	results := newTable(columns)
	for round := range rounds() {
		for column, panel := range panels {
			results.add(column, panel.upAndDown("round-"+strconv.Itoa(round), transferBytes))
		}
	}
	results.print(loopback)
}

// A filePanel is a browser that is logged in to an sshd, through a site of its own.
type filePanel struct {
	b    *testing.B
	page *chromium.Page
	sshd *twtest.SSHD
}

// openFilePanel takes the state folders whose commands are those of the earlier release.
func openFilePanel(b *testing.B, old []string) *filePanel {
	b.Setenv("TW_CONSOLE", "true")
	s := twSetup{old: old}.newSite(b, loopback)
	authority := filepath.Join(s.root, "ca.pub")
	twtest.Write(b, authority, s.run("server", "export", "ssh-ca")+"\n")
	sshd := twtest.StartSSHD(b, "TrustedUserCAKeys "+authority+"\n")
	output := s.run("server", "create", "user", "ann", "--port", strconv.Itoa(sshd.Port), "--account", sshd.Account, "--invite")
	_, code, _ := strings.Cut(output, "twinvite1_")

	page := chromium.Open(b, chromedp.Flag("ignore-certificate-errors", true))
	page.Go(fmt.Sprintf("https://%s/console/#twinvite1_%s", s.userLeg, strings.Fields(code)[0]))
	page.Await("0 entries")
	return &filePanel{b: b, page: page, sshd: sshd}
}

// upAndDown moves a new file both ways, and checks what has come back.
func (p *filePanel) upAndDown(name string, size int) []figure {
	content := make([]byte, size)
	rand.Read(content)
	local := filepath.Join(p.b.TempDir(), name)
	twtest.Check(p.b, os.WriteFile(local, content, 0o600))
	remote := filepath.Join(p.sshd.Files, name)
	saved := filepath.Join(p.page.Downloads, name)

	up := p.measure("upload", size, remote, func() { p.page.Do(chromedp.SetUploadFiles("#picker", []string{local})) })
	p.page.Press(`[aria-label="Actions for ` + name + `"]`)
	down := p.measure("download", size, saved, func() { p.page.Press("#menu [name=Download]") })
	if !bytes.Equal(twtest.Must(os.ReadFile(saved)), content) {
		p.b.Fatal("the file has changed in transit")
	}
	for _, path := range []string{local, remote, saved} {
		twtest.Check(p.b, os.Remove(path))
	}
	return append(up, down...)
}

// measure times a transfer from start until its file is whole.
func (p *filePanel) measure(name string, size int, result string, start func()) []figure {
	const longest = 2 * time.Minute
	cpuBefore := p.page.RendererTime()
	began := time.Now()
	start()
	for info, err := os.Stat(result); err != nil || info.Size() < int64(size); info, err = os.Stat(result) {
		if time.Since(began) > longest {
			p.b.Fatalf("the %s has not ended, on this page:\n%s", name, p.page.Text())
		}
		time.Sleep(5 * time.Millisecond)
	}
	seconds := time.Since(began).Seconds()
	return []figure{
		{name: name + ", MB/s", value: float64(size) / 1e6 / seconds},
		{name: name + ", renderer's CPU s/GB", value: (p.page.RendererTime() - cpuBefore).Seconds() / (float64(size) / 1e9)},
	}
}
