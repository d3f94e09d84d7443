package chromium

import (
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// DropFiles drops files and folders at a point of the page, as from a file manager.
func (p *Page) DropFiles(x, y float64, paths ...string) {
	const copyOperation = 1
	data := &input.DragData{Items: []*input.DragDataItem{}, Files: paths, DragOperationsMask: copyOperation}
	for _, event := range []input.DispatchDragEventParams{{Type: "dragEnter"}, {Type: "dragOver"}, {Type: "drop"}} {
		event.X = x
		event.Y = y
		event.Data = data
		twtest.Must(chromedp.Call(p.ctx, input.DispatchDragEvent, event))
	}
}

// DragSideways moves the mouse at the height y, with its left button held.
func (p *Page) DragSideways(fromX, toX, y float64) {
	for _, event := range []input.DispatchMouseEventParams{
		{Type: "mousePressed", X: fromX},
		{Type: "mouseMoved", X: toX},
		{Type: "mouseReleased", X: toX},
	} {
		event.Y = y
		event.Button = "left"
		twtest.Must(chromedp.Call(p.ctx, input.DispatchMouseEvent, event))
	}
}
