// Package clientdir remembers, on a user's machine, the bundles that have been used there.
package clientdir

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A BundleStore is the path of the folder "bundles" in a state folder.
type BundleStore string

// Bundles returns the shelf of a state folder.
func Bundles(dir string) BundleStore { return BundleStore(filepath.Join(dir, "bundles")) }

// An Item is a bundle in a file, on the shelf or not.
type Item struct {
	Name string
	Path string
	*bundle.Bundle
}

// List returns the items by name. A file that does not parse is passed over.
func (s BundleStore) List() (items []Item) {
	entries, _ := os.ReadDir(string(s)) // no folder is an empty shelf
	for _, e := range entries {
		if name, ok := strings.CutSuffix(e.Name(), ".tw"); ok {
			path := filepath.Join(string(s), e.Name())
			if b, err := bundle.Load(path); err == nil {
				items = append(items, Item{name, path, b})
			}
		}
	}
	return items
}

// Pick returns the item with that name, or else the only one for that server. An empty name picks the only item.
func (s BundleStore) Pick(name string) (Item, error) {
	all := s.List()
	if i := slices.IndexFunc(all, func(item Item) bool { return item.Name == name }); i >= 0 {
		return all[i], nil
	}
	var names []string
	fitting := slices.DeleteFunc(all, func(item Item) bool {
		names = append(names, item.Name)
		return name != "" && item.Relays[0].Server != name
	})
	switch {
	case len(fitting) == 1:
		return fitting[0], nil
	case len(names) == 0 && name == "":
		return Item{}, hint.Misuse(hint.New("no bundle has been used on this machine yet", "name the NAME.tw file, or the invite, that the server's operator gave you"))
	case len(names) == 0:
		return Item{}, hint.Wrap(fmt.Errorf("there is no file %s", name), "name the NAME.tw file, or the invite, that the server's operator gave you")
	case len(fitting) == 0:
		return Item{}, hint.Wrap(fmt.Errorf("there is no file %s, and no bundle of that name", name), "name a file, or one of: "+strings.Join(names, ", "))
	}
	return Item{}, hint.Misuse(hint.New("more than one bundle fits", "name one of: "+strings.Join(names, ", ")))
}

// Put remembers b, in place of an earlier bundle of the same user and server. Its name is the user's, with the
// server's added if another bundle has that.
func (s BundleStore) Put(b *bundle.Bundle) (Item, error) {
	if err := safefile.MakeDir(string(s)); err != nil {
		return Item{}, err
	}
	unlock, err := safefile.Lock(context.Background(), filepath.Join(string(s), ".put.lock"))
	if err != nil {
		return Item{}, err
	}
	defer unlock()
	items := s.List()
	if i := slices.IndexFunc(items, func(item Item) bool { return b.Supersedes(item.Bundle) }); i >= 0 {
		if items[i].UUID == b.UUID && bytes.Equal(items[i].PrivateKey, b.PrivateKey) && slices.Equal(items[i].Relays, b.Relays) {
			return items[i], nil
		}
		return Item{items[i].Name, items[i].Path, b}, b.Save(items[i].Path)
	}
	for n := 0; ; n++ {
		name := b.User
		if n > 0 {
			name += "." + b.Relays[0].Server
		}
		if n > 1 {
			name += "-" + strconv.Itoa(n)
		}
		path := filepath.Join(string(s), name+".tw")
		if _, err := os.Lstat(path); err != nil {
			return Item{name, path, b}, b.Save(path)
		}
	}
}
