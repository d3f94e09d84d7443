//go:build !windows

package service

import "context"

// Host calls run and returns its exit status. Only on Windows must a program talk to the service manager.
func Host(ctx context.Context, run func(context.Context) int) int {
	return run(ctx)
}
