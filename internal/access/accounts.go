package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/names"
)

const (
	userCAFile      = "ssh_user_ca_key"
	certificateLife = 5 * time.Minute
)

// UserCA returns the key with which the server signs for accounts on its host, and makes it if there is none.
func (a *Access) UserCA(ctx context.Context) (ca ssh.Signer, err error) {
	_, err = a.locked(ctx, func(*edit) (err error) {
		ca, err = sshkey.LoadOrMake(filepath.Join(a.dir, userCAFile))
		return err
	})
	return ca, err
}

// A Login is someone whom layer 2 admits now.
type Login struct {
	Name string
	Key  ssh.PublicKey
}

// Accounts returns those granted to the user, if the login is by that user's own key or principal. Another key,
// though it goes by the same name, has none.
func (a *Access) Accounts(ctx context.Context, who Login) []string {
	row, err := a.db.User(ctx, who.Name)
	_, certified := who.Key.(*ssh.Certificate)
	if err != nil || row.State != serverdb.Active || row.Key != sshkey.Text(who.Key) && (!certified || row.Proof != serverdb.ByCertificate) {
		return []string{}
	}
	return strings.Fields(row.Accounts)
}

// Certify signs key for one of the user's accounts. The certificate is good only from the host itself, and so only
// through a forward, which ends with the user's access.
func (a *Access) Certify(ctx context.Context, who Login, account string, key ssh.PublicKey) (*ssh.Certificate, error) {
	if !slices.Contains(a.Accounts(ctx, who), account) {
		return nil, errors.New("it is not among the user's accounts")
	}
	ca, err := sshkey.Load(filepath.Join(a.dir, userCAFile))
	if err != nil {
		return nil, fmt.Errorf("run tw export ssh-ca first: %w", err)
	}
	now := time.Now()
	cert := &ssh.Certificate{
		Key: key, CertType: ssh.UserCert, KeyId: who.Name + ownerSuffix, ValidPrincipals: []string{account}, Serial: uint64(now.UnixMicro()),
		ValidAfter: uint64(now.Add(-time.Minute).Unix()), ValidBefore: uint64(now.Add(certificateLife).Unix()), //nolint:gosec // after 1970
		Permissions: ssh.Permissions{
			CriticalOptions: map[string]string{"source-address": "127.0.0.0/8,::1/128"},
			Extensions:      map[string]string{"permit-pty": ""},
		},
	}
	return cert, cert.SignCert(rand.Reader, ca)
}

func checkAccounts(accounts []string) (err error) {
	for _, account := range accounts {
		err = cmp.Or(err, names.CheckAccount(account))
	}
	return err
}
