package twtest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

// DesktopPassword logs in to every desktop here. VNC takes only eight characters.
const DesktopPassword = "s3same-7"

// A Desktop is a real X display, which TigerVNC serves on loopback.
type Desktop struct {
	VNCPort int

	// Events is what xev prints of the keys and buttons that arrive.
	Events *Buffer

	t       testing.TB
	display string
	dir     string
}

// StartDesktop runs a desktop of 800 by 600 pixels until the test ends.
func StartDesktop(t testing.TB) *Desktop {
	t.Helper()
	d := &Desktop{VNCPort: FreePort(), t: t, dir: t.TempDir()}
	encode := exec.Command(Need(t, "tigervncpasswd"), "-f")
	encode.Stdin = strings.NewReader(DesktopPassword + "\n")
	Write(t, filepath.Join(d.dir, "passwd"), Start(t, encode).Expect(0))
	server := Start(t, exec.Command(Need(t, "Xtigervnc"), "-displayfd", "1", "-geometry", "800x600", "-depth", "24", "-noreset",
		"-interface", "127.0.0.1", "-rfbport", strconv.Itoa(d.VNCPort), "-UseBlacklist=0", "-Log", "*:stderr:0",
		"-AlwaysShared", "-SecurityTypes", "VncAuth", "-PasswordFile", filepath.Join(d.dir, "passwd")))
	server.Stdout.Await(t, "\n")
	d.display = ":" + strings.TrimSpace(server.Stdout.String())
	d.Run("xset", "r", "off") // A key whose release is late must not repeat.
	d.Events = &Start(t, d.Command("xev", "-root", "-event", "keyboard", "-event", "button")).Stdout
	Await(t, "xev to listen", func() bool { return strings.Contains(d.Run("xwininfo", "-root", "-events"), "KeyPress") })
	return d
}

// Command returns an installed program, which is to run on the display.
func (d *Desktop) Command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(Need(d.t, program), args...)
	cmd.Env = append(os.Environ(), "DISPLAY="+d.display, "HOME="+d.dir, "XDG_CONFIG_HOME="+d.dir, "LC_ALL=C.UTF-8")
	return cmd
}

// Run runs a program on the display, and returns its stdout whether or not it succeeds.
func (d *Desktop) Run(program string, args ...string) string {
	output, _ := d.Command(program, args...).Output()
	return string(output)
}

// Keys returns the names of the keys that have been pressed, with a space after each.
func (d *Desktop) Keys() string {
	var names strings.Builder
	for event := range strings.SplitSeq(d.Events.String(), "\n\n") {
		_, keysym, _ := strings.Cut(event, "(keysym ")
		_, name, _ := strings.Cut(keysym, ", ")
		name, _, isWhole := strings.Cut(name, ")")
		if isWhole && strings.Contains(event, "KeyPress") {
			names.WriteString(name + " ")
		}
	}
	return names.String()
}

// Copy puts text on the display's clipboard.
func (d *Desktop) Copy(text string) {
	cmd := d.Command("xclip", "-quiet", "-selection", "clipboard")
	cmd.Stdin = strings.NewReader(text)
	Start(d.t, cmd)
}

// ServeShadow serves the display on a port with FreeRDP's shadow server, which asks for the user ann by NLA. It makes itself a
// new certificate each time.
func (d *Desktop) ServeShadow(address string, port int) *Process {
	d.t.Helper()
	dir := d.t.TempDir()
	users := filepath.Join(dir, "sam")
	Write(d.t, users, Run(d.t, "winpr-hash", "-u", "ann", "-p", DesktopPassword, "-f", "sam"))
	cmd := d.Command("freerdp-shadow-cli", "/bind-address:"+address, "/port:"+strconv.Itoa(port), "/sec:nla", "/sam-file:"+users)
	cmd.Env = append(cmd.Env, "XDG_CONFIG_HOME="+dir)
	server := Start(d.t, cmd)
	listening := fmt.Sprintf("%s:%d", address, port)
	Await(d.t, "FreeRDP to listen", func() bool { return strings.Contains(Run(d.t, "ss", "-ltn"), listening) })
	return server
}

// xrdpSettings take the port, the certificate, its key, the log and the VNC port.
const xrdpSettings = `[Globals]
ini_version=1
fork=false
port=tcp://127.0.0.1:%d
security_layer=tls
certificate=%s
key_file=%s
allow_channels=true
bitmap_cache=true
bitmap_compression=true
bulk_compression=true
max_bpp=32
new_cursors=true
use_fastpath=both
[Logging]
LogFile=%s
EnableSyslog=false
[Channels]
cliprdr=true
drdynvc=true
[display]
name=display
lib=libvnc.so
ip=127.0.0.1
port=%d
username=ask
password=ask
`

// ServeXRDP serves the display with xrdp, whose own login screen asks for the password. It returns the port.
func (d *Desktop) ServeXRDP() int {
	d.t.Helper()
	port := FreePort()
	certificate, key := SaveCertificate(d.t, NewAuthority(d.t, "xrdp").Issue(time.Now(), "desktop.test"))
	settings := filepath.Join(d.dir, "xrdp.ini")
	Write(d.t, settings, fmt.Sprintf(xrdpSettings, port, certificate, key, filepath.Join(d.dir, "xrdp.log"), d.VNCPort))
	Start(d.t, d.Command("xrdp", "--nodaemon", "--config", settings))
	AwaitPort(d.t, port)
	return port
}
