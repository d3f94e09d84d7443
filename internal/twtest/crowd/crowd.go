// Package crowd fills a server's folder with users, for benchmarks.
package crowd

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// Fill writes n users called user-0 and so on into a server's folder, as creating each would, only much faster.
// They replace its authorized_keys.
func Fill(t testing.TB, dir string, n int) {
	db := twtest.Must(serverdb.Open(t.Context(), dir, time.Now))
	defer db.Close()
	var keys strings.Builder
	twtest.Check(t, db.Transact(t.Context(), func(tx *serverdb.DB) error {
		for i := range n {
			signer, _, err := sshkey.New("")
			twtest.Check(t, err)
			u := serverdb.User{Name: fmt.Sprint("user-", i), UUID: cred.NewUUID(), Key: sshkey.Text(signer.PublicKey()), Auth: serverdb.ByKey, State: serverdb.Active, Ports: "5432, 8080", Created: time.Now()}
			u.Lines = `permitopen="127.0.0.1:5432",permitopen="127.0.0.1:8080" ` + u.Key + " " + u.Name + "@tw"
			keys.WriteString(u.Lines + "\n")
			twtest.Check(t, tx.PutUsers(t.Context(), u))
		}
		return nil
	}))
	twtest.Write(t, filepath.Join(dir, "authorized_keys"), keys.String())
}
