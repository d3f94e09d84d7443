// Package filewatch notices when a file that people edit has changed.
package filewatch

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/tw-tunnel/tw/internal/state/safefile"
)

// Debounce is how long something must stay missing from a file before it counts as removed, because editors write a
// file in steps.
const Debounce = 500 * time.Millisecond

const pollInterval = 250 * time.Millisecond

// Watch calls changed once it is watching, and then whenever the file may have changed. It blocks until ctx ends.
// It watches the folder, since editors replace a file by renaming. It also polls, which covers symbolic links,
// mounts that send no events, and a host that has run out of watches.
func Watch(ctx context.Context, path string, changed func()) {
	// Without a watcher the channels stay nil, and only polling is left.
	var events <-chan fsnotify.Event
	var failures <-chan error
	if watcher, err := watchDir(filepath.Dir(path)); err == nil {
		defer watcher.Close()
		events = watcher.Events
		failures = watcher.Errors
	}
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()

	seen := stat(path)
	changed()
	for {
		select {
		case <-ctx.Done():
			return
		case event := <-events:
			if filepath.Base(event.Name) != filepath.Base(path) {
				continue
			}
		case <-failures: //nolint:errcheck // Whatever the error is, events may have been lost.
		case <-poll.C:
			if safefile.Unchanged(seen, stat(path)) {
				continue
			}
		}
		seen = stat(path)
		changed()
	}
}

// watchDir returns a watcher for dir, which the caller must close.
func watchDir(dir string) (*fsnotify.Watcher, error) {
	// Other systems use kqueue. There fsnotify opens each file in the folder, and closing one drops the locks that
	// SQLite has on it.
	if runtime.GOOS != "linux" && runtime.GOOS != "windows" {
		return nil, errors.ErrUnsupported
	}
	watcher, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, err
	}
	if err := watcher.Add(dir); err != nil {
		watcher.Close()
		return nil, err
	}
	return watcher, nil
}

// stat returns nil for a file that cannot be examined.
func stat(path string) os.FileInfo {
	info, err := os.Stat(path)
	if err != nil {
		return nil
	}
	return info
}
