version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - gocognit
    - gocritic
    - gosec
    - lll
    - misspell
    - modernize
    - nakedret
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    gocognit:
      min-complexity: 20
    lll:
      line-length: 130
      tab-width: 4
    nakedret:
      max-func-lines: 0
    gosec:
      excludes:
        - G104 # errcheck has the same job
        - G117 # bundles and codes exist to hold secrets
        - G204 # the operator names the programs
        - G304 # the operator names the files
        - G703 # the operator names the files
        - G704 # the operator names the addresses
    nolintlint:
      require-explanation: true
      require-specific: true
    errcheck:
      exclude-functions:
        - (net.Conn).SetDeadline
        - (net.Conn).SetReadDeadline
        - (net.Conn).SetWriteDeadline
  exclusions:
    generated: strict
    presets:
      - std-error-handling
    rules:
      # A test's peers may fail as they like: the test checks what arrives.
      - path: _test\.go$|^internal/twtest/
        linters: [errcheck, gosec, gocognit, lll]
      # A struct tag cannot be broken into lines.
      - source: '`toml:'
        linters: [lll]
formatters:
  enable:
    - gofmt
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
