package service

import (
	"fmt"
	"strings"
)

const systemdUnit = `[Unit]
Description=tw %[1]s
Documentation=man:tw-%[1]s(1)
After=network-online.target
Wants=network-online.target
StartLimitIntervalSec=0

[Service]
Type=notify
ExecStart=%[2]s
Restart=always
RestartSec=2
User=tw-%[1]s
StateDirectory=tw-%[1]s
StateDirectoryMode=0700
UMask=0077
LimitNOFILE=262144

CapabilityBoundingSet=%[3]s
AmbientCapabilities=%[3]s
NoNewPrivileges=yes
ProtectSystem=strict
ProtectHome=yes
PrivateTmp=yes
PrivateDevices=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
LockPersonality=yes
MemoryDenyWriteExecute=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service

[Install]
WantedBy=multi-user.target
`

// systemd gives the folder to the service's account at each start, with all that root has put there before.
func systemd(role Role, binary string) Plan {
	name := role.Name()
	p := Plan{Dir: rooted("/var/lib/" + name), Binary: binary, UnitPath: rooted("/etc/systemd/system/" + name + ".service")}
	if binary != "/usr/bin/tw" {
		p.Binary = rooted("/usr/local/bin/tw")
	}
	capability := ""
	if role != Connect {
		capability = "CAP_NET_BIND_SERVICE"
	}
	p.Unit = fmt.Sprintf(systemdUnit, role, p.Binary+" "+strings.Join(arguments(role, p.Dir), " "), capability)
	p.Prepare = [][]string{{"sh", "-c", fmt.Sprintf("id -u %[1]s || useradd --system --user-group --home-dir /var/lib/%[1]s --shell /usr/sbin/nologin %[1]s", name)}}
	p.Install = [][]string{{"systemctl", "daemon-reload"}, {"systemctl", "enable", name}, {"systemctl", "restart", name}}
	p.Uninstall, p.Forget = [][]string{{"systemctl", "disable", "--now", name}}, [][]string{{"systemctl", "daemon-reload"}}
	p.Start, p.Stop = [][]string{{"systemctl", "start", name}}, [][]string{{"systemctl", "stop", name}}
	return p
}
