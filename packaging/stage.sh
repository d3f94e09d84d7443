#!/bin/sh
# Writes what goes beside a binary into dist/stage: licence notices, manual pages, completions and units.
# Usage: stage.sh TW, the path of a tw that runs on this machine.
set -eu
tw=$1
stage=dist/stage

# linked_modules GOOS GOARCH PACKAGE prints each module that the package links, as PATH@VERSION and its folder.
linked_modules() {
	template='{{with .Module}}{{if not .Main}}{{.Path}}@{{.Version}} {{.Dir}}{{end}}{{end}}'
	GOOS=$1 GOARCH=$2 CGO_ENABLED=0 go list -deps -f "$template" "$3"
}

all_linked_modules() {
	for os in linux darwin windows; do
		linked_modules $os amd64 ./cmd/tw
	done
	linked_modules js wasm ./internal/console/engine
}

# print_licence MODULE FOLDER prints a module's licence files under its name, and fails if it has none.
print_licence() {
	text=$(find "$2" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) -exec cat {} +)
	if [ -z "$text" ]; then
		echo "$1 has no licence file" >&2
		exit 1
	fi
	printf '\n==== %s\n\n%s\n' "$1" "$text"
}

print_notices() {
	echo "tw's source is under the MIT licence. It links GPL-3.0-or-later code, so this binary comes under that licence."
	echo
	cat LICENSE
	modules=$(all_linked_modules)
	printf '%s\n' "$modules" | sort -u | while read -r module folder; do
		print_licence "$module" "$folder"
	done
	for file in dashboard/assets/vendor/*.LICENSE internal/console/page/vendor/*.LICENSE; do
		printf '\n==== %s\n\n' "$(basename "$file" .LICENSE)"
		cat "$file"
	done
}

rm -rf $stage
mkdir -p $stage
"$tw" export man-pages $stage/man
gzip -9n $stage/man/*
for shell in bash zsh fish; do
	"$tw" completion $shell >$stage/tw.$shell
done
for role in relay serve; do
	TW_ROOT='' "$tw" service install $role --print --system systemd --binary /usr/bin/tw >$stage/tw-$role.service
done
print_notices >$stage/NOTICES
