#!/bin/sh
# Builds the engine for the page. The compressed file is replaced only if its content differs, since gzips do.
set -eu
cd "$(dirname "$0")"
built=$(mktemp)
trap 'rm -f "$built"' EXIT
GOOS=js GOARCH=wasm go build -trimpath -buildvcs=false -ldflags '-s -w -buildid=' -o "$built" ./engine
gzip -dc page/engine.wasm.gz 2>/dev/null | cmp -s - "$built" || gzip -9nc "$built" >page/engine.wasm.gz
cat "$(go env GOROOT)/lib/wasm/wasm_exec.js" >page/vendor/wasm_exec.js
cat "$(go env GOROOT)/LICENSE" >page/vendor/go.LICENSE
