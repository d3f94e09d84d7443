package service

import (
	"fmt"
	"strings"
)

const launchdUnit = `<?xml version="1.0" encoding="UTF-8"?>
<plist version="1.0">
<dict>
	<key>Label</key><string>%[1]s</string>
	<key>ProgramArguments</key><array><string>%[2]s</string></array>
	<key>KeepAlive</key><true/>
	<key>ThrottleInterval</key><integer>2</integer>
	<key>Umask</key><integer>63</integer>
	<key>StandardErrorPath</key><string>/var/log/%[1]s.log</string>
</dict>
</plist>
`

func launchd(role Role, _ string) Plan {
	name := role.Name()
	p := Plan{Dir: rooted("/var/db/" + name), Binary: rooted("/usr/local/bin/tw"), UnitPath: rooted("/Library/LaunchDaemons/" + name + ".plist")}
	p.Unit = fmt.Sprintf(launchdUnit, name, strings.Join(append([]string{p.Binary}, arguments(role, p.Dir)...), "</string><string>"))
	p.Start, p.Stop = [][]string{{"launchctl", "bootstrap", "system", p.UnitPath}}, [][]string{{"launchctl", "bootout", "system/" + name}}
	p.Uninstall = [][]string{{"-", "launchctl", "bootout", "system/" + name}}
	p.Prepare, p.Install = p.Uninstall, p.Start
	return p
}
