//go:build unix

package main

import (
	"archive/zip"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// One page serves for all these steps, because a browser is slow to start.
func TestTheFilePanel(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay("--console")
	w.server = w.join("server", "office")
	// Like a shell's start-up file, this prints before SFTP starts, once the file "motd" has something in it.
	twtest.Write(t, w.path("motd"), "")
	twtest.Check(t, os.Mkdir(w.path("home"), 0o700))
	twtest.Write(t, w.path("ca.pub"), w.tw("export", "ssh-ca"))
	sshd := twtest.StartSSHD(t, fmt.Sprintf(
		"TrustedUserCAKeys %s\nForceCommand test -t 0 && exec sh; cat %s; exec %s -d %s\n",
		w.path("ca.pub"), w.path("motd"), twtest.Need(t, "/usr/lib/openssh/sftp-server"), w.path("home")))
	panel := filePanel{filesPage: filesPage{Page: w.openShell(sshd), t: t}, w: w}
	panel.Await("0 entries")

	panel.refusesPipesAndDevices()
	panel.goesOnAfterAFailedUpload()
	panel.savesLongNames()
	panel.movesFolders()
	panel.resizes()
	panel.cleansUpAfterAReload()

	twtest.Write(t, w.path("motd"), "Welcome!\n")
	panel.reload()
	panel.Await(`shell prints "Welcome!\n" at login`)
	awaitShell(panel.Page)
}

// A filePanel shows the world's folder "home".
type filePanel struct {
	filesPage
	w *world
}

func (p filePanel) remote(name string) string { return p.w.path("home/" + name) }

// local writes a file on the browser's side, and returns its path.
func (p filePanel) local(name, content string) string {
	path := p.w.path("local/" + name)
	twtest.Check(p.t, os.MkdirAll(filepath.Dir(path), 0o700))
	twtest.Write(p.t, path, content)
	return path
}

func (p filePanel) click(name string) { p.Press(fmt.Sprintf("#entries [title=%q]", name)) }

// reload returns once the old page has gone.
func (p filePanel) reload() {
	p.Eval(`(window.isOld = true, addEventListener("beforeunload", e => e.stopImmediatePropagation(), true), location.reload())`)
	p.Until(`window.isOld === undefined`)
}

func (p filePanel) refusesPipesAndDevices() {
	twtest.Check(p.t, syscall.Mkfifo(p.remote("pipe"), 0o600))
	twtest.Check(p.t, os.Symlink("/dev/zero", p.remote("zero")))
	p.Press("#refresh")
	for _, name := range []string{"pipe", "zero"} {
		p.click(name)
		p.Await("Could not download " + name + " (it is a pipe, a device")
	}
}

func (p filePanel) goesOnAfterAFailedUpload() {
	paths := []string{p.local("a.txt", "first"), p.local("pipe", "second"), p.local("c.png", "third")}
	p.Do(chromedp.SetUploadFiles("#picker", paths))
	p.Press("#agree")
	p.Await("Could not upload pipe (only a file can be replaced).")
	p.awaitEntries(4)
	if got := twtest.Read(p.t, p.remote("a.txt")) + twtest.Read(p.t, p.remote("c.png")); got != "firstthird" {
		p.t.Errorf("the other files hold %q", got)
	}
	p.Until(`["text", "image", "special", "link"].every(type => document.querySelector("#entries ." + type))`)

	date := time.Date(2019, time.June, 15, 12, 0, 0, 0, time.UTC)
	twtest.Check(p.t, os.Chtimes(p.remote("a.txt"), date, date))
	p.Press("#refresh")
	p.Until(`document.querySelector("time[datetime^='2019-06-15T12']").innerText.includes("2019")`)
}

func (p filePanel) savesLongNames() {
	for name, saved := range map[string]string{
		strings.Repeat("n", 251) + ".txt": strings.Repeat("n", 226) + ".txt",
		strings.Repeat("本", 85):           strings.Repeat("本", 76),
	} {
		p.drop(name, "long")
		p.click(name)
		p.awaitTransfer(filepath.Join(p.Downloads, saved))
	}
}

func (p filePanel) movesFolders() {
	p.local("tree/deep/er/日本.go", "old")
	p.local("tree/empty.csv", "")
	for i := range 101 { // A browser lists a folder by the hundred.
		twtest.Check(p.t, os.MkdirAll(p.w.path("local/tree/many/"+itoa(i)), 0o700))
	}
	p.DropFiles(1100, 400, p.w.path("local/tree"))
	p.awaitEntries(7)

	p.local("tree/deep/er/日本.go", "new")
	twtest.Write(p.t, p.remote("later"), "") // This shows when the list has been drawn again.
	p.Do(chromedp.SetUploadFiles("#folder-picker", []string{p.w.path("local/tree")}))
	p.Await("Add to tree")
	p.Press("#agree")
	twtest.Await(p.t, "the new content", func() bool { return twtest.Read(p.t, p.remote("tree/deep/er/日本.go")) == "new" })
	p.awaitEntries(8)

	twtest.Check(p.t, syscall.Mkfifo(p.remote("tree/pipe"), 0o600))
	twtest.Check(p.t, os.Symlink("..", p.remote("tree/up")))
	twtest.Check(p.t, os.Symlink("../a.txt", p.remote("tree/linked")))
	twtest.Write(p.t, p.remote(`tree/..\..\out`), "")
	twtest.Check(p.t, os.Chmod(p.remote("tree/empty.csv"), 0o750))
	p.act("tree", "Download", "")
	p.Await("tree/pipe (it is a pipe")
	twtest.Contains(p.t, p.Text(), "tree/up (it is a link to a folder)", `tree/..\..\out (on Windows`)
	p.awaitTransfer(filepath.Join(p.Downloads, "tree.zip"))
	archive := twtest.Must(zip.OpenReader(filepath.Join(p.Downloads, "tree.zip")))
	defer archive.Close()
	for name, want := range map[string]string{"tree/deep/er/日本.go": "new", "tree/empty.csv": "", "tree/linked": "first"} {
		if got := string(twtest.Must(fs.ReadFile(archive, name))); got != want {
			p.t.Errorf("%s holds %q", name, got)
		}
	}
	if mode := twtest.Must(fs.Stat(archive, "tree/empty.csv")).Mode(); mode != 0o750 {
		p.t.Errorf("a file in the archive has the mode %v", mode)
	}
	if n := len(twtest.Must(fs.ReadDir(archive, "tree/many"))); n != 101 {
		p.t.Errorf("%d empty folders have come back", n)
	}
	p.Press("#dismiss")
}

func (p filePanel) awaitShare(percent int) {
	p.t.Helper()
	p.Until(fmt.Sprintf(`Math.round(100 * document.getElementById("files").offsetWidth / innerWidth) == %d`, percent))
}

func (p filePanel) resizes() {
	p.Type("#split", kb.End+kb.ArrowLeft+kb.ArrowRight+kb.ArrowRight)
	p.awaitShare(75)
	p.DragSideways(twtest.DesktopWidth*0.25, twtest.DesktopWidth*0.6, 400)
	p.awaitShare(40)
}

func (p filePanel) cleansUpAfterAReload() {
	huge := p.local("huge", "")
	twtest.Check(p.t, os.Truncate(huge, 100<<30))
	p.Do(chromedp.SetUploadFiles("#picker", []string{huge}))
	p.Until(`/of 107 GB · [\d.]+ [kM]B\/s · [\d.]+ (min|h) left/.test(document.body.innerText)`)
	temporaries := func() int { return len(twtest.Must(filepath.Glob(p.remote(".upload-*")))) }
	if temporaries() != 1 {
		p.t.Fatal("the upload has no temporary file")
	}

	p.w.relay.Kill() // This holds the upload still.
	p.Look("console-transfer")
	p.w.startRelay("--console")
	p.reload()
	p.awaitEntries(8)
	if temporaries() != 0 {
		p.t.Error("the temporary file has stayed")
	}
	p.awaitShare(40)
}
