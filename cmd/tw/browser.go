package main

import (
	"os"
	"os/exec"
	"runtime"
)

// openBrowser asks this desktop to open url, and reports whether it could ask.
func openBrowser(url string) bool {
	// The process has taken on a service's account. The link comes from that service, and the browser would be root's.
	if os.Geteuid() != os.Getuid() {
		return false
	}
	cmd := browserCommand(url)
	if cmd == nil {
		return false
	}
	if err := cmd.Start(); err != nil {
		return false
	}
	return cmd.Process.Release() == nil
}

// browserCommand returns nil where there is no desktop.
func browserCommand(url string) *exec.Cmd {
	switch {
	case os.Getenv("BROWSER") != "":
		return exec.Command(os.Getenv("BROWSER"), url) //nolint:gosec // The program is the user's own choice.
	case runtime.GOOS == "windows":
		return exec.Command("rundll32", "url.dll,FileProtocolHandler", url)
	case runtime.GOOS == "darwin" && os.Getenv("SSH_CONNECTION") == "":
		return exec.Command("open", url)
	case os.Getenv("DISPLAY") != "" || os.Getenv("WAYLAND_DISPLAY") != "":
		return exec.Command("xdg-open", url)
	default:
		return nil
	}
}
