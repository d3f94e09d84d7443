//go:build js && wasm

// Command engine gives the console's page SSH and SFTP. It runs as WebAssembly, and sets the global twEngine, whose
// methods page/engine.js describes.
//
// The engine imports no other package of tw, so that the built file, which is committed, seldom changes.
package main

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"syscall/js"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/crypto/ssh"
)

var errUnreadableKey = errors.New("the key cannot be read")

func main() {
	engine := methods{
		"logIn":    logIn,
		"readTOML": readTOML,
		"readKey":  readKey,
	}
	js.Global().Set("twEngine", engine.object())

	// The page can call the engine only while the program runs.
	select {}
}

// readTOML(text) returns a TOML document as JSON.
func readTOML(args []js.Value) (js.Value, error) {
	text := []byte(args[0].String())

	var table map[string]any
	if err := toml.Unmarshal(text, &table); err != nil {
		// The parser's own error could quote a secret.
		return undefined, errors.New("it is cut off or damaged")
	}
	encoded, err := json.Marshal(table)
	if err != nil {
		return undefined, err
	}
	return js.ValueOf(string(encoded)), nil
}

// readKey(text, passphrase) returns the seed of an Ed25519 private key, followed by its public key. It returns
// undefined if the key is encrypted and the passphrase is empty.
func readKey(args []js.Value) (js.Value, error) {
	text := []byte(args[0].String())
	passphrase := []byte(args[1].String())

	key, err := ssh.ParseRawPrivateKey(text)
	if _, encrypted := errors.AsType[*ssh.PassphraseMissingError](err); encrypted {
		if len(passphrase) == 0 {
			return undefined, nil
		}
		key, err = ssh.ParseRawPrivateKeyWithPassphrase(text, passphrase)
	}
	if err != nil {
		return undefined, errors.Join(errUnreadableKey, err)
	}
	private, ok := key.(*ed25519.PrivateKey)
	if !ok {
		return undefined, errUnreadableKey
	}
	return bytesToJS(*private), nil
}
