//go:build js && wasm

package main

import (
	"errors"
	"io"
	"net"
	"strconv"
	"syscall/js"

	"golang.org/x/crypto/ssh"
)

// A jsSigner has the page sign, which cannot read the key either.
type jsSigner struct {
	key     ssh.PublicKey
	options js.Value
}

func (s jsSigner) PublicKey() ssh.PublicKey { return s.key }

func (s jsSigner) Sign(_ io.Reader, data []byte) (*ssh.Signature, error) {
	signature, err := await(s.options.Call("sign", bytesToJS(data)))
	if err != nil {
		return nil, err
	}
	return &ssh.Signature{Format: ssh.KeyAlgoED25519, Blob: bytesToGo(signature)}, nil
}

func logIn(conn net.Conn, options js.Value) (js.Value, error) {
	var signers []ssh.Signer
	for keys, i := options.Get("keys"), 0; i < keys.Length(); i++ {
		key, err := ssh.ParsePublicKey(bytesToGo(keys.Index(i)))
		if err != nil {
			return nothing, errors.Join(err, conn.Close())
		}
		signers = append(signers, jsSigner{key, options})
	}
	sound := ssh.SupportedAlgorithms()
	c, channels, requests, err := ssh.NewClientConn(conn, "", &ssh.ClientConfig{
		// With no processor instructions for AES, ChaCha20 is the quicker.
		Config:            ssh.Config{KeyExchanges: sound.KeyExchanges, Ciphers: append([]string{ssh.CipherChaCha20Poly1305}, sound.Ciphers...), MACs: sound.MACs},
		ClientVersion:     "SSH-2.0-tw-console",
		User:              options.Get("user").String(),
		Auth:              []ssh.AuthMethod{ssh.PublicKeys(signers...)},
		HostKeyAlgorithms: []string{ssh.KeyAlgoED25519, ssh.KeyAlgoECDSA256, ssh.KeyAlgoRSASHA512},
		HostKeyCallback: func(_ string, _ net.Addr, key ssh.PublicKey) error {
			if ssh.FingerprintSHA256(key) != options.Get("hostKey").String() {
				return errors.New("the host key has changed")
			}
			return nil
		},
		BannerCallback: func(text string) error {
			options.Call("banner", text)
			return nil
		},
	})
	if err != nil {
		return nothing, err
	}
	return client{ssh.NewClient(c, channels, requests)}.object(), nil
}

type client struct{ *ssh.Client }

func (c client) object() js.Value {
	return methods{
		"request": c.request, "open": c.open, "jump": c.jump, "shell": c.shell, "files": c.files,
		"wait": func([]js.Value) (js.Value, error) {
			_ = c.Wait() // it ends with an error even when all is well
			return nothing, nil
		},
		"close": func([]js.Value) (js.Value, error) {
			c.Close()
			return nothing, nil
		},
	}.object()
}

func (c client) request(args []js.Value) (js.Value, error) {
	ok, answer, err := c.SendRequest(args[0].String(), true, []byte(args[1].String()))
	if err == nil && !ok {
		err = errors.New(string(answer))
	}
	return js.ValueOf(string(answer)), err
}

func (c client) dial(args []js.Value) (net.Conn, error) {
	return c.Dial("tcp", net.JoinHostPort(args[0].String(), strconv.Itoa(args[1].Int())))
}

func (c client) open(args []js.Value) (js.Value, error) {
	conn, err := c.dial(args)
	if err != nil {
		return nothing, err
	}
	return streamMethods(conn, conn, conn).object(), nil
}

func (c client) jump(args []js.Value) (js.Value, error) {
	conn, err := c.dial(args)
	if err != nil {
		return nothing, err
	}
	return logIn(conn, args[2])
}

func (c client) shell(args []js.Value) (js.Value, error) {
	s, err := c.NewSession()
	if err != nil {
		return nothing, err
	}
	in, inErr := s.StdinPipe()
	out, outErr := s.StdoutPipe()
	if err := errors.Join(inErr, outErr, s.RequestPty("xterm-256color", args[1].Int(), args[0].Int(), nil), s.Shell()); err != nil {
		s.Close()
		return nothing, err
	}
	shell := streamMethods(out, in, s)
	shell["resize"] = func(args []js.Value) (js.Value, error) { return nothing, s.WindowChange(args[1].Int(), args[0].Int()) }
	return shell.object(), nil
}
