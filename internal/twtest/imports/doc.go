// Package imports tests the module's import graph, so that leaves stay leaves. The rules are in imports_test.go.
package imports
