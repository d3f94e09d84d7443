#!/bin/sh
# Tests and lints plaingo, which ./... leaves out, and whose dependencies are in tools.mod. golangci-lint cannot be
# given -modfile, so this works on a copy that has tools.mod as its go.mod. It needs bin/plaingo, which make builds.
set -eu
cd "$(dirname "$0")/.."
root=$PWD
golangci_lint=$(go tool -modfile=.ci/tools.mod -n golangci-lint)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -R .ci/plaingo .golangci.yml "$work"
cp .ci/tools.mod "$work/go.mod"
cp .ci/tools.sum "$work/go.sum"

cd "$work"
go test ./plaingo
go vet -vettool="$root/bin/plaingo" ./plaingo
"$golangci_lint" run --allow-parallel-runners ./plaingo
