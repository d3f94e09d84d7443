//go:build unix

package service

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"syscall"
)

// A service can put anything into its folder, such as a link to a system file, or a setting that names one. So a
// command that root runs there works as the service's account. The account is that of the whole process.

// Enter takes on the account that owns dir, if this is root and dir is a service's folder, until leave is called.
func Enter(dir string) (leave func(), _ error) {
	info, err := os.Stat(dir)
	if err != nil || os.Geteuid() != 0 || !slices.ContainsFunc(Roles, func(role Role) bool {
		known, err := os.Stat(role.dir())
		return err == nil && os.SameFile(info, known)
	}) {
		return func() {}, nil
	}
	owner := info.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 {
		return func() {}, nil
	}
	leave = keepAccount()
	if err := cmp.Or(syscall.Setgroups(nil), become(int(owner.Uid), int(owner.Gid))); err != nil {
		return nil, fmt.Errorf("take on the account that owns %s: %w", dir, err)
	}
	return leave, nil
}

// AsOperator undoes [Enter] until back is called. It is for the files and programs that the operator has named.
func AsOperator() (back func()) {
	if os.Getuid() != 0 || os.Geteuid() == 0 {
		return func() {}
	}
	back = keepAccount()
	_ = become(0, os.Getgid()) // if it fails, so does what needed it
	return back
}

// keepAccount returns a function that goes back to the present account. Going on as any other would be unsafe.
func keepAccount() func() {
	uid, gid := os.Geteuid(), os.Getegid()
	return func() {
		if err := become(uid, gid); err != nil {
			panic(err)
		}
	}
}

func become(uid, gid int) error {
	return cmp.Or(syscall.Seteuid(0), syscall.Setegid(gid), syscall.Seteuid(uid))
}
