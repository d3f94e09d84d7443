package serverdir_test

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
)

func TestOpenNeedsAFolderInWhichAServerHasRun(t *testing.T) {
	path := t.TempDir()
	_, err := serverdir.Open(t.Context(), path)
	accesstest.Fails(t, err, "no server has run")
	accesstest.Equal(t, "files left", len(twtest.Must(os.ReadDir(path))), 0)
}

func TestABackupDoesNotTouchAKeyFileOutsideIt(t *testing.T) {
	path := t.TempDir()
	outside := filepath.Join(t.TempDir(), "keys")
	started := twtest.Must(config.Load(config.Sources{Flags: map[string]string{"authorized_keys": outside}, IgnoreEnv: true}))
	twtest.Check(t, twtest.Must(serverdir.Start(t.Context(), path, started, serverdir.Server{})).Close())

	keyFile := func(open func(context.Context, string) (*serverdir.Dir, error)) string {
		d := twtest.Must(open(t.Context(), path))
		defer d.Close()
		return d.Access.Keys().Path()
	}
	inside := filepath.Join(path, keyfile.DefaultName)
	accesstest.Equal(t, "for a command", keyFile(serverdir.Open), outside)
	accesstest.Equal(t, "for a restore", keyFile(serverdir.OpenUnpacked), inside)
	accesstest.Equal(t, "after a restore", keyFile(serverdir.Open), inside)
}
