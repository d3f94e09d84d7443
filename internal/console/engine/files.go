//go:build js && wasm

package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path"
	"syscall/js"

	"github.com/pkg/sftp"
)

const requestsInFlight = 64

type files struct{ *sftp.Client }

func (c client) files([]js.Value) (js.Value, error) {
	s, err := sftp.NewClient(c.Client, sftp.MaxConcurrentRequestsPerFile(requestsInFlight))
	if err != nil {
		return nothing, err
	}
	f := files{s}
	return methods{
		"list": f.list, "upload": f.upload, "download": f.download, "replace": f.replace,
		"resolve": func(args []js.Value) (js.Value, error) {
			resolved, err := f.RealPath(args[0].String())
			return js.ValueOf(resolved), err
		},
		"isFolder": func(args []js.Value) (js.Value, error) {
			info, err := f.Stat(args[0].String())
			return js.ValueOf(err == nil && info.IsDir()), err
		},
		"makeFolder": func(args []js.Value) (js.Value, error) { return nothing, f.Mkdir(args[0].String()) },
		"rename":     func(args []js.Value) (js.Value, error) { return nothing, f.Rename(args[0].String(), args[1].String()) },
		"remove":     func(args []js.Value) (js.Value, error) { return nothing, f.remove(args[0].String()) },
		"setMode": func(args []js.Value) (js.Value, error) {
			return nothing, f.Chmod(args[0].String(), fs.FileMode(args[1].Int()&0o7777))
		},
	}.object(), nil
}

type entry struct {
	Name   string `json:"name"`
	Size   int64  `json:"size"`
	Mode   uint32 `json:"mode"`
	Time   int64  `json:"time"`
	Folder bool   `json:"folder"`
	Link   bool   `json:"link"`
}

func (f files) list(args []js.Value) (js.Value, error) {
	infos, err := f.ReadDir(args[0].String())
	entries := make([]entry, len(infos))
	for i, info := range infos {
		entries[i] = entry{info.Name(), info.Size(), info.Sys().(*sftp.FileStat).Mode & 0o7777, info.ModTime().UnixMilli(), info.IsDir(), info.Mode()&fs.ModeSymlink != 0}
	}
	text, _ := json.Marshal(entries) // it has nothing that could fail
	return js.ValueOf(string(text)), err
}

// upload makes a new file, which only its owner can read until it is given its mode.
func (f files) upload(args []js.Value) (js.Value, error) {
	file, err := f.OpenFile(args[0].String(), os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return nothing, err
	}
	info, err := file.Stat()
	if err = cmp.Or(err, file.Chmod(0o600)); err == nil {
		_, err = file.ReadFromWithConcurrency(&jsStream{value: args[1]}, requestsInFlight)
	}
	if err = cmp.Or(err, file.Close()); err != nil {
		return nothing, err
	}
	return js.ValueOf(int(info.Mode().Perm())), nil
}

func (f files) download(args []js.Value) (js.Value, error) {
	file, err := f.Open(args[0].String())
	if err != nil {
		return nothing, err
	}
	defer file.Close()
	_, err = file.WriteTo(&jsStream{value: args[1]})
	return nothing, err
}

func (f files) replace(args []js.Value) (js.Value, error) {
	from, to := args[0].String(), args[1].String()
	info, err := f.Stat(to)
	if err != nil || !info.Mode().IsRegular() {
		return nothing, cmp.Or(err, errors.New("only a file can be replaced"))
	}
	old := info.Sys().(*sftp.FileStat)
	if f.Chown(from, int(old.UID), int(old.GID)) != nil {
		return nothing, errors.New("the new file could not have the old one's owner: delete that first")
	}
	if err := f.Chmod(from, fs.FileMode(old.Mode&0o7777)); err != nil {
		return nothing, err
	}
	return nothing, f.PosixRename(from, to)
}

// remove follows no symbolic link, which sftp's RemoveAll would.
func (f files) remove(name string) error {
	info, err := f.Lstat(name)
	if err != nil || !info.IsDir() {
		return cmp.Or(err, f.Remove(name))
	}
	inside, err := f.ReadDir(name)
	for _, info := range inside {
		err = cmp.Or(err, f.remove(path.Join(name, info.Name())))
	}
	return cmp.Or(err, f.RemoveDirectory(name))
}
