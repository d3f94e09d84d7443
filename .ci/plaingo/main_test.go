package main

import (
	"testing"

	"golang.org/x/tools/go/analysis/analysistest"
)

// In testdata, a line with a "want" comment must be reported, and any other must not.
func TestRules(t *testing.T) {
	analysistest.Run(t, analysistest.TestData(), analyzer, "rules")
}
