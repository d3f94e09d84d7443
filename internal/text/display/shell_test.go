package display

import (
	"os/exec"
	"runtime"
	"testing"
)

func TestShellWordsSurviveTheShell(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("it has no sh")
	}
	for _, word := range []string{"", "a b", `a\b`, "a&b;c", "$HOME", "`id`", "it's", `"`, "100%", "~", "*", "a\nb'\\", "\x1b[2J", "\xff"} {
		for shell, quoted := range map[string]string{"bash": ShellWord(word), "sh": CommandWord(word)} {
			got, err := exec.CommandContext(t.Context(), shell, "-c", "printf '[%s]' "+quoted).Output()
			if err != nil || string(got) != "["+word+"]" {
				t.Errorf("%s read %s as %q: %v", shell, quoted, got, err)
			}
		}
		if HasControl(ShellWord(word)) {
			t.Errorf("%q is not safe to print", ShellWord(word))
		}
	}
}

func TestWindowsWord(t *testing.T) {
	for word, want := range map[string]string{
		`C:\tw`:            `C:\tw`,
		`C:\a b\`:          `"C:\a b\\"`,
		`a&b`:              `"a&b"`,
		`"C:\a&b\tw" conn`: `"\"C:\a^&b\tw\" conn"`,
	} {
		if got := WindowsWord(word); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
