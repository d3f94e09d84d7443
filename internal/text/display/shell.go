package display

import (
	"fmt"
	"runtime"
	"strings"
)

// ShellWord returns word as one would type it in this system's shell, with quotes only if it needs them. The result is
// safe to print: on Unix, control characters are spelt out in the form $'\x0a'.
func ShellWord(word string) string {
	if runtime.GOOS == "windows" || !HasControl(word) {
		return CommandWord(word)
	}
	var quoted strings.Builder
	for _, b := range []byte(word) {
		if b < ' ' || b > '~' || b == '\'' || b == '\\' {
			fmt.Fprintf(&quoted, `\x%02x`, b)
		} else {
			quoted.WriteByte(b)
		}
	}
	return "$'" + quoted.String() + "'"
}

// CommandWord is like [ShellWord], for a command that is run and not printed. Every sh can read the result.
func CommandWord(word string) string {
	switch {
	case runtime.GOOS == "windows":
		return WindowsWord(word)
	case isPlain(word, "_./:@=+-") && word[0] != '=': // To zsh, a leading = asks for a command's path.
		return word
	default:
		return SingleQuote(word)
	}
}

// SingleQuote returns text as one word for sh.
func SingleQuote(text string) string {
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// WindowsWord returns word as one argument for a program that is started from cmd.exe.
func WindowsWord(word string) string {
	if isPlain(word, `_./:@=+-\*()`) {
		return word
	}
	// The program takes \" for a quote within the argument, but to cmd.exe it ends the quoting or begins it again.
	var quoted strings.Builder
	quoted.WriteByte('"')
	backslashes := 0
	exposed := false
	for _, r := range word {
		switch {
		case r == '"':
			quoted.WriteString(strings.Repeat(`\`, backslashes+1))
			exposed = !exposed
		case exposed && strings.ContainsRune("&|<>^", r):
			quoted.WriteByte('^')
		}
		quoted.WriteRune(r)
		backslashes++
		if r != '\\' {
			backslashes = 0
		}
	}
	return quoted.String() + strings.Repeat(`\`, backslashes) + `"`
}

// isPlain reports whether word is not empty, and has only ASCII letters, digits and the given punctuation.
func isPlain(word, punctuation string) bool {
	const alphanumerics = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
	return word != "" && strings.Trim(word, alphanumerics+punctuation) == ""
}
