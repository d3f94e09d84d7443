package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/axe"
	"github.com/tw-tunnel/tw/internal/twtest/chromium"
)

// A terminalPage is the console in a browser, with a shell open.
type terminalPage struct {
	*chromium.Page
	w   *world
	axe axe.Checker
}

// One page serves for all of this, since a browser is costly. Its sshd accepts no variables.
func TestWorkingInTheConsolesTerminal(t *testing.T) {
	checker := axe.Load(t)
	w, sshd := consoleWorld(t)
	p := terminalPage{Page: w.openShell(sshd), w: w, axe: checker}
	p.checkUnicode()
	p.checkCopyAndPaste()
	p.checkLinks()
	p.checkSearch()
	p.checkPhoneKeys()
	p.checkWayOut()
	p.checkOptions()
	p.checkLeaving()
}

// run has bash run a script on a clear screen, and waits until that prints text.
func (p terminalPage) run(script, text string) {
	p.w.t.Helper()
	twtest.Write(p.w.t, p.w.path("script"), "clear\n"+script+"\n")
	p.Type(terminalInput, "bash "+p.w.path("script")+"\r")
	p.Await(text)
}

// expectBytes checks which bytes reach a program while press runs. They are written as od -c does, without the blanks.
func (p terminalPage) expectBytes(want string, press func()) {
	p.w.t.Helper()
	p.run(`stty raw -echo; echo reading; IFS= read -r -d . keys; stty sane; clear
		echo "got <$(printf %s "$keys" | od -An -c | tr -d ' \n')>"`, "reading")
	press()
	p.Type(terminalInput, ".")
	p.Await("got <" + want + ">")
}

func (p terminalPage) checkAccessible(name string) {
	p.w.t.Helper()
	p.Look(name)
	p.axe.Check(p.w.t, p, name, func() { p.SetColorScheme("dark") }, func() { p.SetColorScheme("light") })
}

func (p terminalPage) checkUnicode() {
	p.Type(terminalInput, "echo bytes-$(printf ")
	p.Compose("日本")
	p.Type(terminalInput, kb.Backspace+" | wc -c)\r")
	p.Await("bytes-3")

	// The terminal says where its cursor is after each. The second emoji is from Unicode 14.
	p.run(`stty -echo; for text in 😀 🫠 本 e$'\xcc\x81'; do
		printf '\r%s\e[6n' "$text"; IFS=';' read -r -d R _ column; widths+=$((column-1))
	done; stty echo; echo " widths $widths"`, "widths 2221")
}

// shown returns an expression for the part of the terminal that has text, which must have a style of its own.
func shown(text string) string {
	return fmt.Sprintf(`Array.from(document.querySelectorAll(".xterm-rows span")).find(s => s.textContent.includes(%q))`, text)
}

func (p terminalPage) checkCopyAndPaste() {
	p.expectBytes(`026006\tcopied`, func() {
		p.Shortcut(chromium.Ctrl, 'V')
		p.Shortcut(chromium.Ctrl, 'F')
		p.Type(terminalInput, "\t")
		p.Until(`navigator.clipboard.writeText("copied").then(() => true)`)
		p.Shortcut(chromium.Ctrl+chromium.Shift, 'V')
	})
}

// linkedPage reports whether it can reach the page that has opened it.
const linkedPage = `<script>fetch("/opener-is-" + window.opener + "-referrer-is-" + (document.referrer || "empty"))</script>`

func (p terminalPage) checkLinks() {
	t := p.w.t
	var requests twtest.Buffer
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(&requests, r.URL.Path)
		io.WriteString(w, linkedPage)
	}))
	t.Cleanup(site.Close)
	p.Eval(`(window.opened = [], (real => window.open = (...all) => (opened.push(all[0]), real(...all)))(window.open), "")`)
	p.run(`link() { printf '\e]8;;%s\e\\%s\e]8;;\e\\\n' "$1" "$2"; }
		link "javascript:alert(1)" script-link; link file:///nothing file-link; link `+site.URL+`/hidden marked-link
		echo `+site.URL+`/plain`, "/plain")

	p.Click(shown("script-link"))
	p.Click(shown("file-link"))
	p.clickLink("marked-link")
	p.Await("Open " + site.URL + "/hidden?")
	p.checkAccessible("console-link")
	p.Press("#cancel")
	p.clickLink("/plain")
	requests.Await(t, "/opener-is-null-referrer-is-empty")
	p.BringToFront()
	p.Until(`opened.join() == "` + site.URL + `/plain"`)
}

func (p terminalPage) clickLink(text string) {
	p.PointAt(shown(text))
	p.Until(`document.querySelector(".xterm-cursor-pointer") !== null`)
	p.Click(shown(text))
}

func (p terminalPage) checkSearch() {
	p.run(`echo needle one; seq 200; echo needle two
		for c in {30..37} {90..97}; do printf '\e[%sm colour\e[m' $c; done; echo`, "colour")
	p.Shortcut(chromium.Ctrl+chromium.Shift, 'F')
	p.Until(`document.activeElement.id == "search-text"`)
	p.Type("#search-text", "Needle")
	p.Await("2 of 2")
	p.checkAccessible("console-search")
	twtest.Lacks(p.w.t, p.Text(), "needle one")
	p.Type("#search-text", "\r")
	p.Await("1 of 2")
	p.Await("needle one")
	p.Type("#search-text", "ss")
	p.Await("No match")
	p.Type("#search-text", kb.Escape)
	p.Until(`document.getElementById("search").hidden && document.activeElement.matches("textarea")`)
}

func (p terminalPage) checkPhoneKeys() {
	tap := func(name string) { p.Click(`document.querySelector("#keys [name=` + name + `]")`) }
	p.Do(chromedp.EmulateViewport(twtest.PhoneWidth, 800))
	p.expectBytes(`033\t033[A001a033[1;5D`, func() {
		tap("esc")
		tap("tab")
		tap("up")
		p.Until(`document.activeElement.matches("textarea")`)
		tap("ctrl")
		p.Type(terminalInput, "aa")
		tap("ctrl")
		tap("left")
	})
	p.run(`tput smkx; echo application-keys`, "application-keys")
	p.expectBytes(`033OB`, func() { tap("down") })
	p.Do(chromedp.EmulateViewport(twtest.DesktopWidth, 800))
}

func (p terminalPage) checkWayOut() {
	p.Type(terminalInput, "")
	p.Await("Ctrl-Shift-M leaves")
	p.Shortcut(chromium.Ctrl+chromium.Shift, 'M')
	p.Until(`document.activeElement.textContent == "Terminal 1"`)
	twtest.Await(p.w.t, "Tab to reach the files", func() bool {
		p.Type(":focus", "\t")
		return p.Eval(`document.activeElement.closest("#files") !== null`) == "true"
	})
}

const fontSizeIs15 = `getComputedStyle(document.querySelector(".xterm-rows")).fontSize == "15px"`

func (p terminalPage) checkOptions() {
	p.Press("#show-options")
	p.Press("#font-larger")
	p.Until(fontSizeIs15)
	p.Type("#screen-reader", " ")
	p.checkAccessible("console-options")
	p.Type("#screen-reader", kb.Escape)
	p.Type(terminalInput, "echo spoken-$((6*7))\r")
	p.Until(`document.querySelector(".xterm-accessibility-tree").textContent.includes("spoken-42")`)
}

func (p terminalPage) checkLeaving() {
	t := p.w.t
	const reload = `void (window.isOld = true, setTimeout(() => location.reload()))`
	p.StayOnce()
	p.Eval(reload)
	twtest.Await(t, "the question", func() bool { return p.TimesAsked() == 1 })
	p.Type(terminalInput, "echo stayed-$((6*7)); exit\r")
	p.Await("stayed-42")

	// With no shell open, nothing is asked. The new page has the options of the old one.
	p.Await("This terminal has ended")
	p.Eval(reload)
	p.Until("!window.isOld")
	awaitShell(p.Page)
	p.Until(fontSizeIs15 + ` && document.querySelector(".xterm-accessibility-tree") !== null`)

	p.Press("#toggle-home")
	p.checkAccessible("console-home")
	p.Press("#forget")
	p.Await("What is open in this page will end")
	p.Press("#agree")
	p.Await("with nothing to install")
	p.checkAccessible("console-welcome")
	if asked := p.TimesAsked(); asked != 1 {
		t.Errorf("the browser has asked %d times", asked)
	}
}
