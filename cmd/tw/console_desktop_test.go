package main

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/axe"
	"github.com/tw-tunnel/tw/internal/twtest/chromium"
	"github.com/tw-tunnel/tw/internal/twtest/firefox"
)

const (
	desktopCanvas = "#desktop-screen canvas[role]"
	theCanvas     = `document.querySelector("` + desktopCanvas + `")`

	// hasColour takes red, green and blue, and allows for a codec's loss.
	hasColour = `(([r, g, b]) => Math.hypot(r - %d, g - %d, b - %d) < 20)(` +
		theCanvas + `.getContext("2d").getImageData(150, 20, 1, 1).data)`

	// storedText is all that the page has stored.
	storedText = `new Promise((done) => {
		indexedDB.open("tw").onsuccess = ({target}) => {
			target.result.transaction("kept").objectStore("kept").getAll().onsuccess = ({target}) =>
				done(JSON.stringify([target.result, localStorage, sessionStorage, document.cookie, location.href]));
		};
	})`
	loadedFiles = `performance.getEntriesByType("resource").map((entry) => entry.name)`
)

// A browserPage is a tab of either browser.
type browserPage interface {
	Type(selector, keys string)
	Until(expression string)
	Await(text string)
}

// A desktopTest has a user ann, who is granted a desktop as the service pc, and comes through a tap in the relay.
type desktopTest struct {
	*world
	desktop *twtest.Desktop
	tap     twtest.Buffer
	link    string
	rounds  int
}

// newDesktopTest takes a function that serves the desktop and returns the service's address.
func newDesktopTest(t *testing.T, serve func(*twtest.Desktop) string) *desktopTest {
	d := &desktopTest{world: emptyWorld(t), desktop: twtest.StartDesktop(t)}
	d.startRelay("--console")
	d.server = d.join("server", "office")
	d.configure(fmt.Sprintf("[services]\npc = %q\n", serve(d.desktop)))
	link := d.invite("create", "user", "ann", "--port", "pc").Link
	d.link = strings.Replace(link, itoa(d.relayPort), itoa(d.tapRelay(&d.tap)), 1)
	return d
}

func byVNC(desktop *twtest.Desktop) string { return "vnc://" + twtest.Local(desktop.VNCPort) }

func needSoak(t *testing.T) {
	if os.Getenv("SOAK") == "" {
		t.Skip("only make soak runs this")
	}
}

// exchange sees a new colour arrive in the page, and new keys at the desktop.
func (d *desktopTest) exchange(page browserPage) {
	d.t.Helper()
	d.rounds++
	d.desktop.Run("xsetroot", "-solid", fmt.Sprintf("#%02x6020", 40*d.rounds))
	page.Until(fmt.Sprintf(hasColour, 40*d.rounds, 0x60, 0x20))
	page.Type(desktopCanvas, fmt.Sprintf("round%d.", d.rounds))
	d.awaitKeys(fmt.Sprintf("r o u n d %d period", d.rounds))
	twtest.Await(d.t, "the keys' release", func() bool {
		events := d.desktop.Events.String()
		return strings.LastIndex(events, "KeyRelease") > strings.LastIndex(events, "KeyPress")
	})
}

func (d *desktopTest) awaitKeys(names string) {
	d.t.Helper()
	defer func() {
		if d.t.Failed() {
			d.t.Log("the desktop has got:", d.desktop.Keys())
		}
	}()
	twtest.Await(d.t, names, func() bool { return strings.Contains(d.desktop.Keys(), names) })
}

// useControls clicks, and presses the view's buttons.
func (d *desktopTest) useControls(page *chromium.Page) {
	page.Click(theCanvas)
	var x, y int
	twtest.Must(fmt.Sscan(page.Eval(theCanvas+".width / 2 + ' ' + Math.floor("+theCanvas+".height / 2)"), &x, &y))
	d.desktop.Events.Await(d.t, "button 1,")
	var atX, atY int
	at := regexp.MustCompile(`(?s)ButtonPress.*?root:\((\d+),(\d+)\)`).FindStringSubmatch(d.desktop.Events.String())
	twtest.Must(fmt.Sscan(at[1]+" "+at[2], &atX, &atY))
	if max(atX-x, x-atX, atY-y, y-atY) > 2 {
		d.t.Errorf("a click at %d,%d has arrived at %d,%d", x, y, atX, atY)
	}
	page.Press("#ctrl-alt-del")
	d.awaitKeys("Control_L Alt_L Delete")
	page.Press("#full-screen")
	page.Await("Leave full screen")
	page.Press("#full-screen")
	page.Until("!document.fullscreenElement")
}

// shareClipboard copies each way. The browser's clipboard is read by pasting it into the panel.
func (d *desktopTest) shareClipboard(page *chromium.Page) {
	const panelText = `document.querySelector("#desktop-clipboard textarea")`
	d.desktop.Copy("classified there")
	page.Until(panelText + `.value == "classified there"`)
	page.Press("#toggle-clipboard")
	page.Eval(panelText + `.value = ""`)
	page.WithCtrl('V')
	page.Until(panelText + `.value == "classified there"`)
	page.Look("desktop-clipboard")

	page.Eval(panelText + `.value = "classified here", ` + panelText + `.select()`)
	page.WithCtrl('X')
	page.Press("#toggle-clipboard")
	page.Type(desktopCanvas, "")
	page.WithCtrl('V')
	twtest.Await(d.t, "the paste", func() bool { return d.desktop.Run("xclip", "-o", "-selection", "clipboard") == "classified here" })
	twtest.Await(d.t, "its keys", func() bool { return strings.Contains(strings.ToLower(d.desktop.Keys()), "control_l v") })
}

func (d *desktopTest) resize(page *chromium.Page) {
	page.Do(chromedp.EmulateViewport(900, 700))
	page.Until(theCanvas + ".width == 900")
	twtest.Await(d.t, "the new size", func() bool { return strings.Contains(d.desktop.Run("xwininfo", "-root"), "Width: 900") })
}

// breakLinks restarts the relay, which the desktop's connection outlives, and then the server, after which there is another.
func (d *desktopTest) breakLinks(page *chromium.Page) {
	page.Eval("window.first = " + theCanvas)
	d.relay.Kill()
	page.Until(linkIsDown)
	d.startRelay("--console")
	d.exchange(page)
	page.Until("first.isConnected")

	d.server.Kill()
	d.server = d.serve("server")
	page.Until("!first.isConnected")
	d.exchange(page)
}

// revoke ends the user's access, and looks at what the page has stored and the relay has seen.
func (d *desktopTest) revoke(page *chromium.Page) {
	d.tw("revoke", "user", "ann", "--yes")
	page.Await("Access was revoked")
	page.Await("This desktop has ended")
	page.Until(`!document.querySelector("#desktop canvas")`)
	twtest.Contains(d.t, page.Eval(storedText), `"ann"`)
	twtest.Lacks(d.t, page.Eval(storedText), twtest.DesktopPassword)
	twtest.Contains(d.t, d.tap.String(), "SSH-2.0-tw\r\n")
	twtest.Lacks(d.t, d.tap.String(), "RFB 003.008\n", "\x03\x00\x00\x13\x0e\xd0", "classified")
}

func TestAVNCDesktop(t *testing.T) {
	d := newDesktopTest(t, byVNC)
	page := openConsole(t, d.link)
	page.Expect(failedSocket, "Security negotiation failed")
	page.Type("#desktop-password", "wrong\r")
	page.Await("has refused the login")
	page.Press("#desktop-retry")
	page.Type("#desktop-password", twtest.DesktopPassword+"\r")
	d.exchange(page)
	d.resize(page)
	d.useControls(page)
	d.shareClipboard(page)
	page.Press("#toggle-clipboard")
	page.Eval(`document.querySelector("#desktop-clipboard textarea").value = "é!"`)
	page.Press("#type-text")
	d.awaitKeys("eacute")
	axe.Load(t).Check(t, page, "the desktop", func() {})
	twtest.Contains(t, page.Eval(loadedFiles), "novnc")
	twtest.Lacks(t, page.Eval(loadedFiles), "rdp")
	d.breakLinks(page)
	d.revoke(page)
}

func TestAnRDPDesktop(t *testing.T) {
	needSoak(t)
	port := twtest.FreePort()
	var shadow *twtest.Process
	d := newDesktopTest(t, func(desktop *twtest.Desktop) string {
		shadow = desktop.ServeShadow("127.0.0.1", port)
		return "rdp://" + twtest.Local(port)
	})
	page := openConsole(t, d.link)
	page.Expect(failedSocket)
	page.Type("#desktop-user", "ann\twrong")
	page.Look("desktop-login")
	page.Press("#desktop-password")
	page.Await("check the user name and the password")
	logIn := func() {
		page.Press("#desktop-retry")
		page.Type("#desktop-password", twtest.DesktopPassword+"\r")
	}
	logIn()
	d.exchange(page)
	page.Look("desktop-rdp")
	d.useControls(page)
	d.breakLinks(page)

	shadow.Kill()
	page.Await("The desktop has closed the connection")
	d.desktop.ServeShadow("127.0.0.1", port)
	logIn()
	page.Await("The certificate of pc has changed")
	page.Look("desktop-changed")
	page.Press("#cancel")
	page.Await("was not trusted")
	logIn()
	page.Await("The certificate of pc has changed")
	page.Press("#agree")
	d.exchange(page)
	d.revoke(page)
}

// hasStraightMargin is true once a column near the left edge of xrdp's login window, which is 350 pixels square, is plain grey.
const hasStraightMargin = `((canvas) => canvas.getContext("2d").getImageData(canvas.width / 2 - 165, canvas.height / 2 - 130, 1, 260)
	.data.every((value, i) => i % 4 == 3 || Math.abs(value - 222) < 10))(` + theCanvas + `)`

// xrdp pads its bitmaps, which IronRDP draws sheared unless they are cropped for it.
func TestADesktopOfXRDP(t *testing.T) {
	needSoak(t)
	d := newDesktopTest(t, func(desktop *twtest.Desktop) string { return "rdp://" + twtest.Local(desktop.ServeXRDP()) })
	page := openConsole(t, d.link)
	page.Type("#desktop-user", "ann\t"+twtest.DesktopPassword+"\r")
	page.Until(hasStraightMargin)
	page.Look("desktop-xrdp-login")
	page.Type(desktopCanvas, twtest.DesktopPassword+"\r")
	d.exchange(page)
	d.shareClipboard(page)
}

func TestDesktopsInFirefox(t *testing.T) {
	needSoak(t)
	t.Run("VNC", func(t *testing.T) {
		d := newDesktopTest(t, byVNC)
		page := firefox.Open(t, firefox.Light)
		page.Expect(" wss://127.0.0.1:") // Firefox logs each dial that the page gives up.
		page.Go(d.link)
		page.Type("#desktop-password", twtest.DesktopPassword+"\r")
		d.exchange(page)
		d.tw("revoke", "user", "ann", "--yes")
		page.Await("This desktop has ended")
	})
	t.Run("RDP that the server does not vouch for", func(t *testing.T) {
		d := newDesktopTest(t, func(desktop *twtest.Desktop) string {
			port := twtest.FreePort()
			desktop.ServeShadow("127.0.0.2", port)
			return "rdp://127.0.0.2:" + itoa(port)
		})
		page := firefox.Open(t, firefox.Light)
		page.Expect(" wss://127.0.0.1:") // Firefox logs each dial that the page gives up.
		page.Go(d.link)
		page.Type("#desktop-user", "ann")
		page.Type("#desktop-password", twtest.DesktopPassword+"\r")
		page.Await("The server cannot vouch for the certificate of pc")
		page.Type("#agree", "\r")
		d.exchange(page)

		page.Go(page.Eval("location.href"))
		page.Type("#desktop-user", "ann")
		page.Type("#desktop-password", twtest.DesktopPassword+"\r")
		d.exchange(page)
		d.tw("revoke", "user", "ann", "--yes")
		page.Await("This desktop has ended")
	})
}
