// Package keyfile is a server's authorized_keys on disk: reading it afresh, changing its lines, and telling whose line
// is whose. Package authkeys has the format. This package needs no database, settings or lock; whoever changes the
// file must keep other writers out.
package keyfile

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// DefaultName is the file's name in the state folder, unless a setting names another file.
const DefaultName = "authorized_keys"

const maxSize = 64 << 20

// A File is an authorized_keys file on disk. Goroutines may share it.
type File struct {
	cache safefile.Cache[*authkeys.File]
}

// New returns the file at path, which need not exist.
func New(path string) *File {
	return &File{cache: safefile.Cache[*authkeys.File]{Path: path, Limit: maxSize, Parse: reparse}}
}

func reparse(last *authkeys.File, raw []byte) *authkeys.File {
	if last == nil {
		return authkeys.Parse(raw)
	}
	return last.Reparse(raw)
}

// Path returns where the file is.
func (f *File) Path() string { return f.cache.Path }

// Read reads the file afresh. If its bytes are those of the last time, it returns the same pointer.
func (f *File) Read() (*authkeys.File, error) { return f.cache.Read() }

// CheckAppendable refuses a file that sshd may read too: a line that opens one port here would open a shell there.
func (f *File) CheckAppendable() error {
	paths := []string{f.Path()}
	for _, path := range []string{f.Path(), filepath.Dir(f.Path())} {
		if resolved, err := filepath.EvalSymlinks(path); err == nil {
			paths = append(paths, resolved)
		}
	}
	if slices.ContainsFunc(paths, isUnderDotSSH) {
		return hint.New("tw adds no key to "+f.Path()+": it is under .ssh, where sshd would give that key a shell",
			"start the server with an --authorized-keys file of its own")
	}
	return nil
}

func isUnderDotSSH(path string) bool {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	return strings.Contains(strings.ToLower(filepath.ToSlash(path))+"/", "/.ssh/")
}

// Replace writes current with lines in the place of the entries in old, one for one. Entries left over are removed,
// and lines left over are added at the end. A change that only removes also works where no new file can be made.
func (f *File) Replace(current *authkeys.File, old []*authkeys.Entry, lines []string) error {
	var added []string
	if len(lines) > len(old) {
		if err := f.CheckAppendable(); err != nil {
			return err
		}
		added = lines[len(old):]
	}
	replacements := make(map[*authkeys.Entry]string, len(old))
	for i, entry := range old {
		replacements[entry] = ""
		if i < len(lines) {
			replacements[entry] = lines[i]
		}
	}
	text := current.Edit(func(entry *authkeys.Entry) string {
		if line, ok := replacements[entry]; ok {
			return line
		}
		return entry.Text
	}, added...)

	err := safefile.Rewrite(f.Path(), text)
	if err != nil && len(lines) == 0 && f.CommentOut(old) == nil {
		return nil
	}
	return err
}

// CommentOut disables entries in place. That needs no room on the disk, and keeps no other writer out: it changes one
// character of each line that has the text of an entry now.
func (f *File) CommentOut(entries []*authkeys.Entry) error {
	texts := ByText(entries)
	return safefile.CommentOut(f.Path(), func(content []byte) []int {
		var numbers []int
		for _, entry := range authkeys.Parse(content).Entries() {
			if texts[entry.Text] != nil {
				numbers = append(numbers, entry.Line)
			}
		}
		return numbers
	})
}
