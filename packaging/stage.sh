#!/bin/sh
# Writes what goes beside a binary into dist/stage: licence notices, manual pages, completions and units.
set -eu
tw=$1 stage=dist/stage
rm -rf $stage
mkdir -p $stage
"$tw" export man-pages $stage/man
gzip -9n $stage/man/*
for shell in bash zsh fish; do "$tw" completion $shell >$stage/tw.$shell; done
for role in relay serve; do
	TW_ROOT='' "$tw" service install $role --print --system systemd --binary /usr/bin/tw >$stage/tw-$role.service
done

linked() { GOOS=$1 GOARCH=$2 CGO_ENABLED=0 go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}}@{{.Version}} {{.Dir}}{{end}}{{end}}' "$3"; }
{
	echo "tw's source is under the MIT licence. It links GPL-3.0-or-later code, so this binary comes under that licence."
	printf '\n'
	cat LICENSE
	{ for os in linux darwin windows; do linked $os amd64 ./cmd/tw; done; linked js wasm ./internal/console/engine; } | sort -u | while read -r module dir; do
		printf '\n==== %s\n\n' "$module"
		notices=$(find "$dir" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) -exec cat {} +)
		[ -n "$notices" ] || { echo "$module has no licence file" >&2; exit 1; }
		printf '%s\n' "$notices"
	done
	for file in dashboard/assets/vendor/*.LICENSE internal/console/page/vendor/*.LICENSE; do
		printf '\n==== %s\n\n' "$(basename "$file" .LICENSE)"
		cat "$file"
	done
} >$stage/NOTICES
