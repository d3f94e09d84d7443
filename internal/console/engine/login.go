//go:build js && wasm

package main

import (
	"io"
	"net"
	"syscall/js"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/console/jsbridge"
)

// logIn runs SSH over conn, and hands any banner to onBanner. If it fails, it closes conn.
func logIn(conn net.Conn, login jsLogin, onBanner func(string)) (client, error) {
	config := login.clientConfig()
	config.BannerCallback = func(text string) error {
		onBanner(text)
		return nil
	}
	sshConn, channels, requests, err := ssh.NewClientConn(conn, "", config)
	if err != nil {
		return client{}, err
	}
	return client{ssh: ssh.NewClient(sshConn, channels, requests)}, nil
}

// A jsLogin is a Login of the page: who logs in, with which keys, and which host key is expected.
type jsLogin struct {
	value js.Value
}

func (l jsLogin) clientConfig() *ssh.ClientConfig {
	secure := ssh.SupportedAlgorithms()
	return &ssh.ClientConfig{
		Config: ssh.Config{
			KeyExchanges: secure.KeyExchanges,
			// WebAssembly has no instructions for AES, so ChaCha20 is faster.
			Ciphers: append([]string{ssh.CipherChaCha20Poly1305}, secure.Ciphers...),
			MACs:    secure.MACs,
			// x/crypto can freeze if a channel closes during a key exchange that it has started. sshd starts its own long
			// before this, and a tw server closes a channel only when its shell is gone anyway.
			RekeyThreshold: 64 << 30,
		},
		ClientVersion:     "SSH-2.0-tw-console",
		User:              l.value.Get("user").String(),
		Auth:              []ssh.AuthMethod{ssh.PublicKeysCallback(l.signers)},
		HostKeyAlgorithms: []string{ssh.KeyAlgoED25519, ssh.KeyAlgoECDSA256, ssh.KeyAlgoRSASHA512},
		HostKeyCallback:   l.checkHostKey,
	}
}

func (l jsLogin) signers() ([]ssh.Signer, error) {
	var signers []ssh.Signer
	keys, err := jsbridge.Await(l.value.Get("keys"))
	if err != nil {
		return nil, err
	}
	for i := range keys.Length() {
		key, err := ssh.ParsePublicKey(jsbridge.BytesToGo(keys.Index(i)))
		if err != nil {
			return nil, err
		}
		signers = append(signers, jsSigner{key: key, login: l})
	}
	return signers, nil
}

func (l jsLogin) checkHostKey(_ string, _ net.Addr, key ssh.PublicKey) error {
	expected, err := jsbridge.Await(l.value.Get("hostKey"))
	if err != nil {
		return err
	}
	if ssh.FingerprintSHA256(key) != expected.String() {
		return errHostKey
	}
	return nil
}

// A jsSigner asks the page for signatures. The private key stays with the browser, where neither the engine nor the
// page can read it.
type jsSigner struct {
	key   ssh.PublicKey
	login jsLogin
}

func (s jsSigner) PublicKey() ssh.PublicKey { return s.key }

func (s jsSigner) Sign(_ io.Reader, data []byte) (*ssh.Signature, error) {
	signature, err := jsbridge.Await(s.login.value.Call("sign", jsbridge.BytesToJS(data)))
	if err != nil {
		return nil, err
	}
	return &ssh.Signature{Format: ssh.KeyAlgoED25519, Blob: jsbridge.BytesToGo(signature)}, nil
}
