package backup

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const (
	maxVersionSize = 16

	// maxTrailer is how many bytes may follow the last entry.
	maxTrailer = 1 << 20
)

var errNoBackup = hint.New("this is not a tw backup", "use the file that tw backup wrote")

// unpack writes the files of a backup into dir.
func unpack(dir string, r io.Reader) error {
	compressed, err := gzip.NewReader(r)
	if err != nil {
		return errNoBackup
	}
	archive := tar.NewReader(compressed)
	if err := checkVersion(archive); err != nil {
		return err
	}
	if err := unpackEntries(dir, archive); err != nil {
		return damaged(err)
	}
	if err := verifyChecksum(compressed); err != nil {
		return damaged(err)
	}
	return nil
}

func damaged(cause error) error {
	return fmt.Errorf("unpack the backup, which may be cut off or damaged: %w", cause)
}

func checkVersion(archive *tar.Reader) error {
	first, err := archive.Next()
	if err != nil || first.Name != versionEntry {
		return errNoBackup
	}
	text, _ := io.ReadAll(io.LimitReader(archive, maxVersionSize)) // What cannot be read is no known version.
	if string(text) != version {
		return hint.Upgrade("the backup")
	}
	return nil
}

func unpackEntries(dir string, archive *tar.Reader) error {
	for {
		entry, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := unpackFile(dir, entry, archive); err != nil {
			return err
		}
	}
}

func unpackFile(dir string, entry *tar.Header, content io.Reader) error {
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
	defer f.Close()
	if _, err := io.CopyN(f, content, entry.Size); err != nil {
		return err
	}
	if err := f.Sync(); err != nil {
		return err
	}
	return f.Close()
}

// verifyChecksum reads to the end of the stream, where gzip has its checksum.
func verifyChecksum(compressed *gzip.Reader) error {
	_, err := io.CopyN(io.Discard, compressed, maxTrailer)
	if errors.Is(err, io.EOF) {
		return nil
	}
	if err != nil {
		return err
	}
	return errNoBackup
}
