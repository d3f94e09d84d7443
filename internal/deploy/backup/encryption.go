package backup

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"strings"

	"filippo.io/age"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// An encrypted file starts with ageMagic. If it has a passphrase, scryptStanza follows within headerSize bytes.
const (
	ageMagic     = "age-encryption.org/"
	scryptStanza = "-> scrypt "
	headerSize   = 64
)

// Recipients are those who can decrypt a backup. With none, it is not encrypted.
type Recipients []age.Recipient

// ForKeys returns the recipients that have these public keys of age's.
func ForKeys(keys []string) (Recipients, error) {
	recipients, err := age.ParseRecipients(strings.NewReader(strings.Join(keys, "\n")))
	if err != nil {
		return nil, hint.Misuse(hint.Wrap(err, "give a key that starts with age1, from age-keygen"))
	}
	return recipients, nil
}

// ForPassphrase returns the recipient who knows passphrase.
func ForPassphrase(passphrase []byte) (Recipients, error) {
	recipient, err := age.NewScryptRecipient(string(passphrase))
	if err != nil {
		return nil, err
	}
	return Recipients{recipient}, nil
}

func writeEncrypted(ctx context.Context, dir string, w io.Writer, to Recipients) error {
	if len(to) == 0 {
		return Write(ctx, dir, w)
	}
	encrypted, err := age.Encrypt(w, to...)
	if err != nil {
		return err
	}
	if err := Write(ctx, dir, encrypted); err != nil {
		return err
	}
	return encrypted.Close()
}

// Keys says how to get what decrypts a backup. Only what the backup needs is asked for.
type Keys struct {
	Passphrase   func() ([]byte, error)
	IdentityFile string                                         // IdentityFile has private keys of age's. It may be empty.
	ReadFile     func(path string, limit int64) ([]byte, error) // ReadFile reads IdentityFile.
}

func (k Keys) decrypt(r *bufio.Reader) (io.Reader, error) {
	header, _ := r.Peek(headerSize) // Unpacking reports a file that is short or cannot be read.
	if !bytes.HasPrefix(header, []byte(ageMagic)) {
		return r, nil
	}
	if bytes.Contains(header, []byte(scryptStanza)) {
		return k.decryptWithPassphrase(r)
	}
	return k.decryptWithIdentity(r)
}

func (k Keys) decryptWithPassphrase(r io.Reader) (io.Reader, error) {
	passphrase, err := k.Passphrase()
	if err != nil {
		return nil, err
	}
	identity, err := age.NewScryptIdentity(string(passphrase))
	if err != nil {
		return nil, err
	}
	plain, err := age.Decrypt(r, identity)
	if _, wrong := errors.AsType[*age.NoIdentityMatchError](err); wrong {
		return nil, hint.New("the passphrase is wrong", "try again")
	}
	return plain, err
}

func (k Keys) decryptWithIdentity(r io.Reader) (io.Reader, error) {
	if k.IdentityFile == "" {
		return nil, hint.Misuse(hint.New("the backup is encrypted", "add --identity FILE"))
	}
	text, err := k.ReadFile(k.IdentityFile, sshkey.MaxKeyFile)
	if err != nil {
		return nil, err
	}
	identities, err := age.ParseIdentities(bytes.NewReader(text))
	if err != nil {
		return nil, hint.New(k.IdentityFile+" has no private key of age's", "give the file that age-keygen wrote")
	}
	return age.Decrypt(r, identities...)
}
