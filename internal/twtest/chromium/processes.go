package chromium

import (
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/systeminfo"
	"github.com/chromedp/chromedp"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// RendererTime returns the processor time that all threads of the processes that run the browser's pages have used.
func (p *Page) RendererTime() time.Duration {
	var seconds float64
	for _, process := range twtest.Must(chromedp.CallBrowser(p.ctx, systeminfo.GetProcessInfo, cdp.Empty{})).ProcessInfo {
		if process.Type == "renderer" {
			seconds += process.CPUTime
		}
	}
	return time.Duration(seconds * float64(time.Second))
}
