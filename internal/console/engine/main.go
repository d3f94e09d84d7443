//go:build js && wasm

// The console's engine: SSH and SFTP for a page. It knows nothing of tw and imports none of it, so that the built
// file seldom changes. page/engine.js describes what it offers.
package main

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"syscall/js"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/crypto/ssh"
)

func main() {
	js.Global().Set("twEngine", methods{
		"logIn":    func(args []js.Value) (js.Value, error) { return logIn(&jsStream{value: args[0]}, args[1]) },
		"readTOML": readTOML,
		"readKey":  readKey,
	}.object())
	select {}
}

func readTOML(args []js.Value) (js.Value, error) {
	var table map[string]any
	if toml.Unmarshal([]byte(args[0].String()), &table) != nil {
		return nothing, errors.New("it is cut off or damaged") // the parser's error could quote a secret
	}
	text, err := json.Marshal(table)
	return js.ValueOf(string(text)), err
}

// readKey returns the seed and then the public half, or nothing if it needs a passphrase.
func readKey(args []js.Value) (js.Value, error) {
	text, passphrase := []byte(args[0].String()), []byte(args[1].String())
	key, err := ssh.ParseRawPrivateKey(text)
	if _, locked := errors.AsType[*ssh.PassphraseMissingError](err); locked && len(passphrase) == 0 {
		return nothing, nil
	} else if locked {
		key, err = ssh.ParseRawPrivateKeyWithPassphrase(text, passphrase)
	}
	if private, ok := key.(*ed25519.PrivateKey); ok {
		return bytesToJS(*private), nil
	}
	return nothing, errors.Join(errors.New("the key cannot be read"), err)
}
