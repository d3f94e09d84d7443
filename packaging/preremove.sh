#!/bin/sh
# Stops the services at a removal, which dpkg calls "remove" and rpm 0. The state folders stay.
set -eu
if [ ! -d /run/systemd/system ]; then
	exit 0
fi
if [ "$1" != remove ] && [ "$1" != 0 ]; then
	exit 0
fi

systemctl disable --now tw-relay tw-serve
# The package has no unit for the client, but tw service install may have written one that runs the package's binary.
if grep -qs '^ExecStart=/usr/bin/tw ' /etc/systemd/system/tw-connect.service; then
	systemctl disable --now tw-connect
fi
