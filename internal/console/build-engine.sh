#!/bin/sh
# Builds the page's engine and its TLS for RDP, which are committed so that go install works.
#
# Every Go patch release compiles it to other bytes, and every new copy makes the repository larger. So it is built
# only if engine.sum shows that its inputs have changed, or that the built files have. To build it regardless, as for
# a fix in Go itself, delete engine.sum.
set -eu
cd "$(dirname "$0")"
export GOOS=js
export GOARCH=wasm
flags='-trimpath -buildvcs=false'
ldflags='-s -w -buildid='

# wasm_exec.js is the half of Go's runtime that is JavaScript, and must come from the toolchain that built the engine.
outputs='page/engine.wasm.gz page/rdptls.wasm.gz page/vendor/wasm_exec.js page/vendor/go.LICENSE'

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# list_for_engine TEMPLATE prints the template for both programs, and for each package with a module that they link.
list_for_engine() {
	go list -deps -f "{{if .Module}}$1{{end}}" ./engine ./rdptls
}

# describe_inputs prints the Go version without its patch, the flags, the modules' versions and the project's sources.
describe_inputs() {
	go env GOVERSION | sed -E 's/^(go[0-9]+\.[0-9]+).*/\1/'
	echo "$flags $ldflags"
	list_for_engine '{{if not .Module.Main}}{{.Module.Path}} {{.Module.Version}}{{end}}' >"$work/modules"
	LC_ALL=C sort -u "$work/modules"
	list_for_engine '{{if .Module.Main}}
{{range .GoFiles}}{{$.Dir}}/{{.}}
{{end}}{{range .EmbedFiles}}{{$.Dir}}/{{.}}
{{end}}{{end}}' >"$work/sources"
	while read -r source; do
		if [ -n "$source" ]; then
			sha256sum <"$source"
		fi
	done <"$work/sources"
}

# print_sums prints what engine.sum should hold for the files as they are.
print_sums() {
	sha256sum <"$work/inputs" | sed 's/-$/inputs/'
	# shellcheck disable=SC2086 # the list is meant to be split
	sha256sum $outputs
}

# Every visitor downloads the engine, and either of these would add half a megabyte.
if go list -deps ./engine | grep -x -e net/http -e crypto/tls; then
	echo "The engine must not link that package." >&2
	exit 1
fi

describe_inputs >"$work/inputs"
if print_sums 2>/dev/null | cmp -s - engine.sum; then
	exit 0
fi

for program in engine rdptls; do
	# shellcheck disable=SC2086 # the flags are meant to be split
	go build $flags -ldflags "$ldflags" -o "$work/$program.wasm" ./$program
	# Versions of gzip compress differently, so the committed file stays if only that would change.
	if ! gzip -dc page/$program.wasm.gz 2>/dev/null | cmp -s - "$work/$program.wasm"; then
		gzip -9nc "$work/$program.wasm" >page/$program.wasm.gz
	fi
done
# cp would keep the mode of a downloaded toolchain's files, which are read-only.
goroot=$(go env GOROOT)
cat "$goroot/lib/wasm/wasm_exec.js" >page/vendor/wasm_exec.js
cat "$goroot/LICENSE" >page/vendor/go.LICENSE
print_sums >engine.sum
