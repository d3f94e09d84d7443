package chromium

import (
	"fmt"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// Modifiers are the keys that are held down, as Chromium numbers them.
type Modifiers int

// These can be added to each other.
const (
	Ctrl  Modifiers = 2
	Shift Modifiers = 8
)

// Shortcut presses the key of a capital letter while modifiers are held down.
func (p *Page) Shortcut(modifiers Modifiers, letter rune) {
	event := input.DispatchKeyEventParams{
		Modifiers:             int64(modifiers),
		Key:                   string(letter),
		Code:                  "Key" + string(letter),
		WindowsVirtualKeyCode: int64(letter),
	}
	event.Type = "rawKeyDown"
	twtest.Must(chromedp.Call(p.ctx, input.DispatchKeyEvent, event))
	event.Type = "keyUp"
	twtest.Must(chromedp.Call(p.ctx, input.DispatchKeyEvent, event))
}

// Compose enters text as an input method does.
func (p *Page) Compose(text string) {
	twtest.Must(chromedp.Call(p.ctx, input.InsertText, input.InsertTextParams{Text: text}))
}

// PointAt moves the mouse to the middle of the element that a JavaScript expression gives, and returns that point.
func (p *Page) PointAt(element string) (x, y float64) {
	p.t.Helper()
	p.Until(element + "?.getBoundingClientRect().width > 0")
	middle := p.Eval("(box => `${box.x + box.width / 2} ${box.y + box.height / 2}`)(" + element + ".getBoundingClientRect())")
	twtest.Must(fmt.Sscan(middle, &x, &y))
	p.Do(chromedp.MouseEvent("mouseMoved", x, y))
	return x, y
}

// Click clicks with the mouse on the element that a JavaScript expression gives.
func (p *Page) Click(element string) {
	p.t.Helper()
	p.Do(chromedp.MouseClickXY(p.PointAt(element)))
}
