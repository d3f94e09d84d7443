package backup

import (
	"archive/tar"
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/access/restore"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A Report says what a restore has held back, and what it has brought back unchecked.
type Report struct {
	restore.Held
	Servers []string `json:"servers,omitempty"` // a relay's
}

// Restore fills dir, which must be empty or missing, from a backup. Nothing appears there until all has been read,
// and whoever may have been revoked since has been held back.
func Restore(ctx context.Context, dir string, r io.Reader) (report Report, _ error) {
	if err := safefile.MakeDir(dir); err != nil {
		return report, err
	}
	present, err := os.ReadDir(dir)
	if err != nil {
		return report, err
	}
	if slices.ContainsFunc(present, func(e os.DirEntry) bool { return !strings.HasPrefix(e.Name(), ".") && e.Name() != "lost+found" }) {
		return report, hint.New(dir+" is in use: it is not empty", "restore into an empty folder with --dir, or stop what runs there and move it away")
	}
	scratch, err := os.MkdirTemp(dir, ".restore")
	if err != nil {
		return report, err
	}
	defer os.RemoveAll(scratch)
	if err := unpack(scratch, r); err != nil {
		return report, err
	}
	if serverdir.Exists(scratch) {
		if report.Held, err = hold(ctx, scratch); err != nil {
			return report, err
		}
	}
	if report.Servers, err = relaydir.In(scratch).MarkRestored(ctx); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return report, err
	}
	// A server refuses a folder that has a database and no host key, so none starts on what a crash leaves here.
	order := map[string]int{serverdb.File: -1, sshkey.HostKeyFile: +1}
	entries, err := os.ReadDir(scratch)
	slices.SortFunc(entries, func(a, b os.DirEntry) int { return order[a.Name()] - order[b.Name()] })
	for _, e := range entries {
		err = cmp.Or(err, os.Rename(filepath.Join(scratch, e.Name()), filepath.Join(dir, e.Name())))
	}
	return report, cmp.Or(err, adoptAll(dir))
}

// adoptAll gives what root has restored to the folder's owner.
func adoptAll(dir string) error {
	return filepath.WalkDir(dir, func(path string, entry os.DirEntry, err error) error {
		if err != nil || path == dir || entry.Type()&os.ModeSymlink != 0 {
			return err
		}
		f, err := os.Open(path) //nolint:gosec // only the owner is changed, to the folder's
		if err != nil {
			return err
		}
		defer f.Close()
		return safefile.InheritOwner(f, dir)
	})
}

func unpack(dir string, r io.Reader) error {
	packed, err := gzip.NewReader(r)
	if err != nil {
		return errNoBackup
	}
	archive := tar.NewReader(packed)
	if first, err := archive.Next(); err != nil || first.Name != versionEntry {
		return errNoBackup
	}
	if text, _ := io.ReadAll(io.LimitReader(archive, 16)); string(text) != version {
		return hint.Upgrade("the backup")
	}
	for err == nil {
		err = unpackNext(dir, archive)
	}
	if errors.Is(err, io.EOF) {
		_, err = io.CopyN(io.Discard, packed, 1<<20) // the checksum is at the end
	}
	if !errors.Is(err, io.EOF) {
		return fmt.Errorf("unpack the backup, which may be cut off or damaged: %w", cmp.Or(err, errNoBackup))
	}
	return nil
}

var errNoBackup = hint.New("this is not a tw backup", "use the file that tw backup wrote")

func unpackNext(dir string, archive *tar.Reader) error {
	entry, err := archive.Next()
	if err != nil {
		return err
	}
	name, err := filepath.Localize(entry.Name)
	if err != nil || entry.Typeflag != tar.TypeReg {
		return errors.New("it has an entry that is not a file of the folder")
	}
	path := filepath.Join(dir, name)
	if err := safefile.MakeDir(filepath.Dir(path)); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.CopyN(f, archive, entry.Size)
	return cmp.Or(err, f.Sync(), f.Close())
}

func hold(ctx context.Context, path string) (restore.Held, error) {
	dir, err := serverdir.OpenUnpacked(ctx, path)
	if err != nil {
		return restore.Held{}, err
	}
	defer dir.Close()
	return restore.Hold(ctx, dir.Access)
}
