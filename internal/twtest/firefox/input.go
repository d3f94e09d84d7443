package firefox

import (
	"fmt"
	"strings"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// enterKey is WebDriver's character for that key.
const enterKey = "\uE007"

// focusScript tries to focus the element with a selector, and is true if that worked.
const focusScript = `(element => (element?.focus(), document.activeElement === element))(document.querySelector(%q))`

// Type waits until an element takes the focus, and then types keys. A carriage return is Enter.
func (p *Page) Type(selector, keys string) {
	p.t.Helper()
	p.Until(fmt.Sprintf(focusScript, selector))
	var actions []object
	for _, key := range strings.ReplaceAll(keys, "\r", enterKey) {
		actions = append(actions, object{"type": "keyDown", "value": string(key)}, object{"type": "keyUp", "value": string(key)})
	}
	keyboard := object{"type": "key", "id": "keyboard", "actions": actions}
	p.must("input.performActions", object{"context": p.tab, "actions": []object{keyboard}}, nil)
}

// ChooseFiles picks files in the file input that has a selector.
func (p *Page) ChooseFiles(selector string, paths ...string) {
	p.t.Helper()
	var found struct {
		Nodes []struct {
			SharedID string `json:"sharedId"`
		} `json:"nodes"`
	}
	p.must("browsingContext.locateNodes", object{"context": p.tab, "locator": object{"type": "css", "value": selector}}, &found)
	if len(found.Nodes) == 0 {
		p.t.Fatalf("the page has no %s", selector)
	}
	element := object{"sharedId": found.Nodes[0].SharedID}
	p.must("input.setFiles", object{"context": p.tab, "element": element, "files": paths}, nil)
}

// Text returns the page's visible text.
func (p *Page) Text() string { return p.Eval("document.body.innerText") }

// Await waits until the page shows text.
func (p *Page) Await(text string) {
	p.t.Helper()
	defer func() {
		if p.t.Failed() {
			p.t.Logf("the page shows:\n%.3000s", p.Text())
		}
	}()
	twtest.Await(p.t, text, func() bool { return strings.Contains(p.Text(), text) })
}
