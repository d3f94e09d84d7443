package main

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/wizard"
)

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// canAsk reports whether there is a person to answer questions.
func canAsk() bool {
	return isTerminal(os.Stdin) && isTerminal(os.Stderr) && os.Getenv("TERM") != "dumb"
}

// needTerminal fails unless there is a person to ask. Its hint names what is missing from the command line.
func needTerminal(missing ...string) error {
	if canAsk() {
		return nil
	}
	return hint.Misuse(hint.New("there is no terminal to ask on", "add "+strings.Join(missing, " and ")))
}

// terminal returns where to ask questions. The caller has checked with canAsk or needTerminal.
func terminal() wizard.Terminal { return wizard.Terminal{In: os.Stdin, Out: os.Stderr} }

// askPassphrase asks on the controlling terminal, since under ssh, stdin carries the connection.
func askPassphrase(of string) ([]byte, error) {
	if given := os.Getenv("TW_PASSPHRASE"); given != "" {
		return []byte(given), nil
	}
	prompt := "Passphrase for " + of + ": "
	if isTerminal(os.Stdin) {
		return readPassphrase(os.Stdin, prompt)
	}
	tty, err := os.Open("/dev/tty")
	if err != nil {
		return nil, hint.Misuse(hint.New("there is no terminal to ask for the passphrase of "+of, "set TW_PASSPHRASE"))
	}
	defer tty.Close()
	return readPassphrase(tty, prompt)
}

func readPassphrase(tty *os.File, prompt string) ([]byte, error) {
	// Raw mode makes Ctrl-C a key, so that it neither waits for Enter nor leaves the echo off.
	state, err := term.MakeRaw(int(tty.Fd()))
	if err != nil {
		return nil, err
	}
	defer term.Restore(int(tty.Fd()), state) //nolint:errcheck // Nothing more could be done.

	inOut := struct {
		io.Reader
		io.Writer
	}{Reader: tty, Writer: os.Stderr}
	typed, err := term.NewTerminal(inOut, "").ReadPassword(prompt)
	if errors.Is(err, io.EOF) {
		return nil, errors.New("no passphrase was given")
	}
	if err != nil {
		return nil, err
	}
	return []byte(typed), nil
}

// askNewPassphrase asks twice.
func askNewPassphrase(of string) ([]byte, error) {
	first, err := askPassphrase(of)
	if err != nil {
		return nil, err
	}
	second, err := askPassphrase(of + ", again")
	if err != nil {
		return nil, err
	}
	if len(first) == 0 || !bytes.Equal(first, second) {
		return nil, hint.New("the passphrases are empty, or differ", "try again")
	}
	return first, nil
}
