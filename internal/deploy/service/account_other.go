//go:build !unix

package service

// Enter does nothing: only Unix lets a process change its account.
func Enter(string) (leave func(), err error) { return func() {}, nil }

// AsOperator does nothing.
func AsOperator() (back func()) { return func() {} }
