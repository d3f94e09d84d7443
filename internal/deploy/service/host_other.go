//go:build !windows

package service

import "context"

// Host returns what run does. Only Windows needs a program to talk to the service manager.
func Host(ctx context.Context, run func(context.Context) int) int { return run(ctx) }
