VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
BUILD := CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X github.com/tw-tunnel/tw/internal/version.Release=$(VERSION)'
TOOL := go tool -modfile=.ci/tools.mod

# CI tests with RACE=-race, which is several times slower and needs a C compiler.
RACE ?=

PREFIX ?= /usr/local
GOARCH ?= $(shell go env GOARCH)
SYSTEMS ?= linux-amd64 linux-arm64 darwin-amd64 darwin-arm64 windows-amd64 windows-arm64

.PHONY: build install stage dist deb rpm demo test soak lint lint-go lint-api lint-js lint-plaingo generate fuzz bench

build:
	$(BUILD) -o bin/tw ./cmd/tw

install: build
	install -d $(DESTDIR)$(PREFIX)/bin
	install -m 755 bin/tw $(DESTDIR)$(PREFIX)/bin/tw

stage:
	GOARCH= $(BUILD) -o bin/tw ./cmd/tw
	sh packaging/stage.sh bin/tw

dist: stage
	rm -f dist/tw-*-a??64*
	set -e; for system in $(SYSTEMS); do \
		GOOS=$${system%-*} GOARCH=$${system#*-} $(BUILD) -o dist/tw-$$system$$(GOOS=$${system%-*} go env GOEXE) ./cmd/tw; \
	done
	cp dist/stage/NOTICES dist/
	cd dist && sha256sum tw-*-a??64* NOTICES >SHA256SUMS

# A package's version must start with a digit, so one with no tag is 0.0.0 and its commit. It may have no dash.
NUMBERED_VERSION = $(if $(filter v%,$(VERSION)),$(VERSION:v%=%),0.0.0+$(or $(VERSION),unknown))
PACKAGE_VERSION = $(subst -,+,$(NUMBERED_VERSION))

deb rpm: stage
	GOOS=linux GOARCH=$(GOARCH) $(BUILD) -o dist/stage/tw ./cmd/tw
	rm -f dist/*.$@
	nfpm=$$(GOARCH= go tool -modfile=.ci/nfpm.mod -n nfpm) && \
		GOARCH=$(GOARCH) PACKAGE_VERSION=$(PACKAGE_VERSION) $$nfpm package -f packaging/nfpm.yaml -p $@ -t dist/

demo: build
	$(BUILD) -o bin/demoweb ./packaging/demoweb
	@sh packaging/demo.sh bin/tw bin/demoweb

test: .ci/node_modules
	@$(TOOL) gotestsum --format pkgname -- $(RACE) -count=1 -parallel 4 -timeout 40m ./...

# The same tests, with the long ones at full size.
soak: .ci/node_modules
	@SOAK=1 $(TOOL) gotestsum --format pkgname -- -count=1 -parallel 4 -timeout 2h ./...

lint: lint-plaingo lint-go lint-api lint-js

PLAINGO := -vettool=$(CURDIR)/bin/plaingo
WASM := ./internal/console/engine ./internal/console/jsbridge ./internal/console/rdptls

bin/plaingo: .ci/plaingo/main.go .ci/tools.mod
	go build -modfile=.ci/tools.mod -o $@ ./.ci/plaingo

lint-plaingo: bin/plaingo
	sh .ci/check-plaingo.sh

lint-go: bin/plaingo
	go vet ./...
	go vet $(PLAINGO) ./...
	GOOS=darwin CGO_ENABLED=0 go vet -trimpath ./...
	GOOS=darwin CGO_ENABLED=0 go vet -trimpath $(PLAINGO) ./...
	GOOS=windows CGO_ENABLED=0 go vet -trimpath ./...
	GOOS=windows CGO_ENABLED=0 go vet -trimpath $(PLAINGO) ./...
	GOOS=js GOARCH=wasm go vet -trimpath $(PLAINGO) $(WASM)
	$(TOOL) golangci-lint run
	GOOS=js GOARCH=wasm $$($(TOOL) -n golangci-lint) run $(WASM)

lint-api:
	sh .ci/check-api.sh

lint-js: .ci/node_modules
	.ci/node_modules/.bin/biome check --error-on-warnings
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
	@TW=$(CURDIR)/bin/tw go test ./internal/twtest/bench ./dashboard -v -p 1 -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 2h
