package service

import (
	"cmp"
	"os"
	"strings"
)

// windows runs each service under its own virtual account. The folder is closed to all but that, the system and
// the administrators before anything is put there.
func windows(role Role, _ string) Plan {
	name := role.Name()
	p := Plan{
		Dir:    cmp.Or(os.Getenv("ProgramData"), `C:\ProgramData`) + `\` + name,
		Binary: cmp.Or(os.Getenv("ProgramFiles"), `C:\Program Files`) + `\tw\` + name + ".exe",
	}
	line, account := `"`+p.Binary+`" `+strings.Join(arguments(role, `"`+p.Dir+`"`), " "), `NT SERVICE\`+name
	p.Start, p.Stop = [][]string{{"net", "start", name}}, [][]string{{"net", "stop", name}}
	p.Prepare = [][]string{
		{"-", "net", "stop", name},
		{"icacls", p.Dir, "/setowner", "*S-1-5-32-544", "/T"},
		{"icacls", p.Dir, "/reset", "/T"},
		{"icacls", p.Dir, "/inheritance:r", "/grant:r", "*S-1-5-18:(OI)(CI)F", "*S-1-5-32-544:(OI)(CI)F"},
	}
	p.Install = [][]string{
		{"-", "sc", "create", name, "binPath=", line},
		{"sc", "config", name, "binPath=", line, "start=", "auto", "obj=", account},
		{"sc", "failure", name, "reset=", "60", "actions=", "restart/2000"},
		{"sc", "failureflag", name, "1"},
		{"icacls", p.Dir, "/grant", account + ":(OI)(CI)F"},
		p.Start[0],
	}
	p.Uninstall = [][]string{{"-", "net", "stop", name}, {"sc", "delete", name}}
	return p
}
