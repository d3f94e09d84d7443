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
    - misspell
    - modernize
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    gocognit:
      min-complexity: 30
    gosec:
      excludes:
        - G104 # errcheck has the same job
        - G117 # bundles and codes exist to hold secrets
        - G204 # the operator names the programs
        - G304 # and the files
        - G703 # likewise
        - G704 # and the addresses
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
      - path: _test\.go$|^internal/rig/
        linters: [errcheck, gosec, gocognit]
formatters:
  enable:
    - gofmt
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
