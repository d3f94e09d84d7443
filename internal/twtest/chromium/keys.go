package chromium

import (
	"strings"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// WithCtrl is like [Page.Shortcut], but also presses and releases Ctrl itself, which a remote desktop needs to see.
func (p *Page) WithCtrl(letter rune) {
	const ctrlKeyCode = 17
	ctrl := input.DispatchKeyEventParams{Key: "Control", Code: "ControlLeft", WindowsVirtualKeyCode: ctrlKeyCode}
	key := input.DispatchKeyEventParams{
		Key:                   strings.ToLower(string(letter)),
		Code:                  "Key" + string(letter),
		WindowsVirtualKeyCode: int64(letter),
	}
	events := []input.DispatchKeyEventParams{ctrl, key, key, ctrl}
	for i, event := range events {
		event.Type = "rawKeyDown"
		if i >= len(events)/2 {
			event.Type = "keyUp"
		}
		if i < len(events)-1 {
			event.Modifiers = int64(Ctrl)
		}
		twtest.Must(chromedp.Call(p.ctx, input.DispatchKeyEvent, event))
	}
}
