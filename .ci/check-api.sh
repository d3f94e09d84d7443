#!/bin/sh
# Fails if a Go program written against a release would no longer compile. It compares each package that a release
# exports with today's. A release that is not in the git history is skipped.
set -eu
cd "$(dirname "$0")/.."
apidiff=$(go tool -modfile=.ci/tools.mod -n apidiff)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Compiling as make does lets this share the build cache.
export CGO_ENABLED=0
export GOFLAGS="${GOFLAGS:-} -trimpath"

# exported_packages lists the packages in the current folder's module that another module can import.
exported_packages() {
	go list -f '{{if ne .Name "main"}}{{.ImportPath}}{{end}}' ./... | grep -v /internal/
}

status=0
for release in $(cat internal/twtest/compat/testdata/releases.txt); do
	if ! git cat-file -e "$release^{commit}" 2>/dev/null; then
		echo "Skipping the API check against $release, which is not in the git history." >&2
		continue
	fi
	source=$work/$release
	mkdir "$source"
	git archive "$release" | tar -x -C "$source"
	packages=$(cd "$source" && exported_packages)

	for package in $packages; do
		(cd "$source" && "$apidiff" -w "$work/released" "$package")
		# apidiff exits with 0 whatever it finds.
		changes=$("$apidiff" -incompatible "$work/released" "$package")
		if [ -n "$changes" ]; then
			printf '%s has changed since release %.7s:\n%s\n' "$package" "$release" "$changes" >&2
			status=1
		fi
	done
done
exit $status
