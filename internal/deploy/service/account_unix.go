//go:build unix

package service

import (
	"fmt"
	"os"
	"syscall"
)

// Enter switches to the account that owns dir, if the process runs as root and dir is a service's folder. The switch
// affects the whole process, and lasts until leave is called.
//
// A service can put anything into its folder, such as a link to a system file, or a setting that names one. A command
// that root runs there must therefore have no more rights than the service.
func Enter(dir string) (leave func(), err error) {
	if os.Geteuid() != 0 {
		return func() {}, nil
	}
	info, err := os.Stat(dir)
	if err != nil || !isServiceDir(info) {
		return func() {}, nil
	}
	owner := info.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 {
		return func() {}, nil
	}
	leave = saveAccount()
	if err := dropPrivileges(int(owner.Uid), int(owner.Gid)); err != nil {
		return nil, fmt.Errorf("take on the account that owns %s: %w", dir, err)
	}
	return leave, nil
}

func isServiceDir(dir os.FileInfo) bool {
	for _, role := range Roles {
		info, err := os.Stat(role.dir())
		if err == nil && os.SameFile(dir, info) {
			return true
		}
	}
	return false
}

// AsOperator undoes [Enter] until back is called. It is for the files and programs that the operator has named.
func AsOperator() (back func()) {
	if os.Getuid() != 0 || os.Geteuid() == 0 {
		return func() {}
	}
	back = saveAccount()
	_ = switchAccount(0, os.Getgid()) // If this fails, the step that needed root fails too, and reports it.
	return back
}

// saveAccount returns a function that goes back to the present account. That function panics if it cannot, because
// going on as any other account would be unsafe.
func saveAccount() (restore func()) {
	uid := os.Geteuid()
	gid := os.Getegid()
	return func() {
		if err := switchAccount(uid, gid); err != nil {
			panic(err)
		}
	}
}

// dropPrivileges gives up root's supplementary groups for good, and then switches to the account.
func dropPrivileges(uid, gid int) error {
	if err := syscall.Setgroups(nil); err != nil {
		return err
	}
	return switchAccount(uid, gid)
}

// switchAccount sets the effective user and group. It becomes root first, because only root may set any group.
func switchAccount(uid, gid int) error {
	if err := syscall.Seteuid(0); err != nil {
		return err
	}
	if err := syscall.Setegid(gid); err != nil {
		return err
	}
	return syscall.Seteuid(uid)
}
