#!/bin/sh
# Makes the services' accounts. It enables nothing, and restarts what was running.
set -eu
for name in tw-relay tw-serve; do
	if ! id -u $name >/dev/null 2>&1; then
		useradd --system --user-group --home-dir /var/lib/$name --shell /usr/sbin/nologin $name
	fi
done
if [ -d /run/systemd/system ]; then
	systemctl daemon-reload
	systemctl try-restart 'tw-relay*' 'tw-serve*' 'tw-connect*'
fi
