package clientdir

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestPickReportsANewerBundle(t *testing.T) {
	store := BundleStore(t.TempDir())
	twtest.Write(t, filepath.Join(string(store), "ann.tw"), "version = 99\n")
	for _, name := range []string{"ann", ""} {
		_, err := store.Pick(name)
		if !strings.Contains(hint.Of(err), "upgrade tw") {
			t.Errorf("Pick(%q) gave %v", name, err)
		}
	}
	_, err := store.Pick("bob")
	twtest.Contains(t, err.Error(), "there is no file bob")
}
