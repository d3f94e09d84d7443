package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"time"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func (a *app) dashboard() *cobra.Command {
	var noBrowser bool
	cmd := &cobra.Command{
		Use:     "dashboard",
		Short:   "Print a link that logs in to the dashboard once",
		Long:    "Print a link that logs in to the dashboard once. From a terminal, it also opens the browser.",
		Example: "  tw dashboard --no-browser",
		Args:    noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			link, err := ipc.NewLink.Call(cmd.Context(), a.dir, ipc.Dashboard, operator())
			if errors.Is(err, ipc.ErrNotRunning) {
				return hint.New("no dashboard is running in "+a.dir, "start tw serve, without --dashboard off; or name its folder with --dir")
			} else if err != nil {
				return err
			}
			if isTerminal(os.Stdout) && !a.json && !noBrowser && openBrowser(link.URL) {
				defer fmt.Fprintln(os.Stderr, "Opening it in your browser.")
			}
			return show(a, link, func(w io.Writer) {
				fmt.Fprintf(os.Stderr, "This link logs in once, within %s.\n", display.Duration(time.Until(link.Lapses)))
				fmt.Fprintln(w, link.URL)
			})
		},
	}
	cmd.Flags().BoolVar(&noBrowser, "no-browser", false, "only print the link")
	return cmd
}

// openBrowser reports whether this desktop has been asked to open url.
func openBrowser(url string) bool {
	var cmd *exec.Cmd
	switch {
	case os.Geteuid() != os.Getuid(): // the link is a service's word, and the browser would be root's
		return false
	case os.Getenv("BROWSER") != "":
		cmd = exec.Command(os.Getenv("BROWSER"), url) //nolint:gosec // the user's own choice
	case runtime.GOOS == "windows":
		cmd = exec.Command("rundll32", "url.dll,FileProtocolHandler", url)
	case runtime.GOOS == "darwin" && os.Getenv("SSH_CONNECTION") == "":
		cmd = exec.Command("open", url)
	case os.Getenv("DISPLAY") != "" || os.Getenv("WAYLAND_DISPLAY") != "":
		cmd = exec.Command("xdg-open", url)
	default:
		return false
	}
	return cmd.Start() == nil && cmd.Process.Release() == nil
}
