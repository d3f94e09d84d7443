// Package backup writes a state folder into one file, and reads it back: a gzipped tar, whose first entry has the
// version.
package backup

import (
	"archive/tar"
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const (
	versionEntry = "tw-backup"
	version      = "1"
	keysFile     = "authorized_keys"
)

// Write writes dir to w. A server may be running there: its rights are taken as of one moment.
func Write(ctx context.Context, dir string, w io.Writer) error {
	packed := gzip.NewWriter(w)
	archive := tar.NewWriter(packed)
	if err := add(archive, versionEntry, int64(len(version)), strings.NewReader(version)); err != nil {
		return err
	}
	write := func(archive *tar.Writer, dir string) error { return addFolder(archive, dir, "") }
	if serverdir.Exists(dir) {
		write = func(archive *tar.Writer, dir string) error { return addServer(ctx, archive, dir) }
	}
	if err := write(archive, dir); err != nil {
		return err
	}
	return cmp.Or(archive.Close(), packed.Close())
}

func addServer(ctx context.Context, archive *tar.Writer, dir string) error {
	acc, err := serverdir.Open(ctx, dir)
	if err != nil {
		return err
	}
	defer acc.Close()
	scratch, err := os.MkdirTemp(dir, ".backup")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	db := filepath.Join(scratch, serverdb.File)
	_, err = acc.Access.Lock(ctx, func(*access.Editor) error { // revocations wait meanwhile, so the database is only copied here
		if err := addFile(archive, keysFile, acc.Access.Keys().Path()); err != nil {
			return err
		}
		return cmp.Or(addFolder(archive, dir, acc.Access.Keys().Path()), acc.DB.CopyTo(ctx, db))
	})
	if err != nil {
		return err
	}
	return addFile(archive, serverdb.File, db)
}

// addFolder leaves out what belongs to a running process, and what addServer adds itself: keys is the key file.
// It follows links.
func addFolder(archive *tar.Writer, dir, keys string) error {
	found, files := false, os.DirFS(dir)
	keysInfo, _ := os.Stat(keys) // nil is the same as no file
	var visit fs.WalkDirFunc
	visit = func(name string, entry fs.DirEntry, err error) error {
		switch hidden := err == nil && name != "." && strings.HasPrefix(entry.Name(), "."); {
		case hidden && entry.IsDir():
			return fs.SkipDir
		case err != nil || hidden || entry.IsDir() || name == keysFile || strings.HasPrefix(name, serverdb.File):
			return err
		}
		switch info, err := fs.Stat(files, name); {
		case err == nil && info.IsDir():
			return fs.WalkDir(files, name, visit)
		case err == nil && os.SameFile(info, keysInfo):
			return nil
		}
		found = true
		return addFile(archive, name, filepath.Join(dir, name))
	}
	err := fs.WalkDir(files, ".", visit)
	if !found && (err == nil || errors.Is(err, fs.ErrNotExist)) {
		return hint.New("there is nothing in "+dir, "name the state folder with --dir")
	}
	return err
}

// addFile follows a link, and skips what is not a file.
func addFile(archive *tar.Writer, name, path string) error {
	if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) || err == nil && !info.Mode().IsRegular() {
		return nil
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	return add(archive, name, info.Size(), f)
}

func add(archive *tar.Writer, name string, size int64, content io.Reader) error {
	if err := archive.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o600}); err != nil {
		return err
	}
	_, err := io.CopyN(archive, content, size)
	return err
}
