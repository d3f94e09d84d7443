package chromium

import (
	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// answerLeaving starts a goroutine that answers, until the tab is closed, each time that the browser asks whether to leave
// the page. The answer is yes, except after [Page.StayOnce].
func (p *Page) answerLeaving() {
	dialogs := chromedp.Events(p.ctx, page.JavascriptDialogOpening)
	go func() {
		for dialog, err := range dialogs {
			if err != nil || dialog.Type != "beforeunload" {
				continue
			}
			answer := page.HandleJavaScriptDialogParams{Accept: !p.stays.Swap(false)}
			p.timesAsked.Add(1)
			_, _ = chromedp.Call(p.ctx, page.HandleJavaScriptDialog, answer) // This fails only if the tab has been closed.
		}
	}()
}

// StayOnce refuses the next time that the browser asks whether to leave the page.
func (p *Page) StayOnce() { p.stays.Store(true) }

// TimesAsked returns how often the browser has asked whether to leave the page.
func (p *Page) TimesAsked() int { return int(p.timesAsked.Load()) }

// BringToFront returns to the page from a tab that it has opened. A page in the background does not draw.
func (p *Page) BringToFront() { twtest.Must(chromedp.Call(p.ctx, page.BringToFront, cdp.Empty{})) }
