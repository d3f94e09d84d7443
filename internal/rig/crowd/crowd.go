// Package crowd fills a server's folder with users, for benchmarks.
package crowd

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/keypair"
	"github.com/tw-tunnel/tw/internal/rig"
	"github.com/tw-tunnel/tw/internal/store"
	"github.com/tw-tunnel/tw/internal/vless"
)

// Fill writes n users called user-0 and so on into a server's folder, as creating each would, only much faster.
// They replace its authorized_keys.
func Fill(t testing.TB, dir string, n int) {
	db := rig.Must(store.Open(t.Context(), dir))
	defer db.Close()
	var keys strings.Builder
	rig.Check(t, db.Update(t.Context(), func(tx *store.Store) error {
		for i := range n {
			signer, _, err := keypair.New("")
			rig.Check(t, err)
			u := store.User{Name: fmt.Sprint("user-", i), UUID: vless.NewUUID(), Key: keypair.Text(signer.PublicKey()), Proof: store.ByKey, State: store.Active, Ports: "5432, 8080", Created: time.Now()}
			u.Lines = `permitopen="127.0.0.1:5432",permitopen="127.0.0.1:8080" ` + u.Key + " " + u.Name + "@tw"
			keys.WriteString(u.Lines + "\n")
			rig.Check(t, tx.PutUser(t.Context(), u))
		}
		return nil
	}))
	rig.Write(t, filepath.Join(dir, "authorized_keys"), keys.String())
}
