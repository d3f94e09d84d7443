package serverdb

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestADeletedDatabaseIsNotMadeAgain(t *testing.T) {
	dir := t.TempDir()
	db := twtest.Must(Open(t.Context(), dir, time.Now))
	t.Cleanup(func() { db.Close() })
	if err := os.Remove(filepath.Join(dir, File)); err != nil {
		t.Skip("this system cannot delete a file that is open")
	}
	for range 2 { // The second cannot be the one that is open already.
		if conn, err := db.pools[1].Conn(t.Context()); err == nil {
			t.Cleanup(func() { conn.Close() })
		}
	}
	if _, err := os.Stat(filepath.Join(dir, File)); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a further connection has made the file: %v", err)
	}
}
