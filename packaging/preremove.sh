#!/bin/sh
# Stops the services at a removal, which dpkg calls "remove" and rpm 0. The state folders stay.
set -eu
if [ -d /run/systemd/system ] && { [ "$1" = remove ] || [ "$1" = 0 ]; }; then
	systemctl disable --now tw-relay tw-serve
	if grep -qs '^ExecStart=/usr/bin/tw ' /etc/systemd/system/tw-connect.service; then systemctl disable --now tw-connect; fi
fi
