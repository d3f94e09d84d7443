VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
BUILD := CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.release=$(VERSION)'
TOOL := go tool -modfile=.ci/tools.mod

# The race detector needs a C compiler. Without one, the tests run without it.
RACE ?= $(if $(filter 1,$(shell go env CGO_ENABLED)),-race)

.PHONY: build demo test soak lint generate fuzz bench

build:
	$(BUILD) -o bin/tw ./cmd/tw

demo: build
	$(BUILD) -o bin/demoweb ./internal/demoweb
	@sh packaging/demo.sh bin/tw bin/demoweb

test:
	@$(TOOL) gotestsum --format pkgname -- $(RACE) -count=1 -parallel 4 -timeout 30m ./...

# The same tests, with the long ones at full size.
soak:
	@SOAK=1 $(TOOL) gotestsum --format pkgname -- -count=1 -parallel 4 -timeout 2h ./...

lint: .ci/node_modules
	go vet ./...
	$(TOOL) golangci-lint run
	GOOS=js GOARCH=wasm $$($(TOOL) -n golangci-lint) run ./console/engine
	.ci/node_modules/.bin/biome lint --error-on-warnings dashboard/assets/*.js console/page/*.js
	.ci/node_modules/.bin/tsc -p .ci

generate: .ci/node_modules
	go generate ./...
	sh .ci/vendor.sh

.ci/node_modules: .ci/package-lock.json
	cd .ci && npm ci --silent && touch node_modules

# Runs each fuzz target for FUZZTIME.
FUZZTIME ?= 2m
fuzz:
	@set -e; for file in $$(grep -rl '^func Fuzz' --include='*_test.go' .); do \
		for name in $$(sed -n 's/^func \(Fuzz[A-Za-z]*\).*/\1/p' $$file); do \
			echo "$$name in $$(dirname $$file)"; \
			go test $$(dirname $$file) -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME); \
		done; \
	done

# Nothing else should run meanwhile. BENCH picks some, as in: make bench BENCH=Compare
BENCH ?= .
bench: build
	@TW=$(CURDIR)/bin/tw go test ./internal/bench ./dashboard -v -p 1 -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 2h
