//go:build js && wasm

package main

import (
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"syscall/js"

	"github.com/pkg/sftp"

	"github.com/tw-tunnel/tw/internal/console/jsbridge"
)

const (
	// modeMask selects the permissions of a Unix mode, with its setuid, setgid and sticky bits.
	modeMask = 0o7777

	ownerOnly = 0o600

	// sessionsLimit asks sftp for as many requests in flight as the session allows.
	sessionsLimit = 0
)

var errNotAFile = errors.New("it is a pipe, a device or a socket, and not a file")

// A fileClient is an SFTP session, which the page knows as Files.
type fileClient struct {
	sftp *sftp.Client
}

// files() starts an SFTP session, and returns its Files.
func (c client) files([]js.Value) (js.Value, error) {
	session, err := startSFTP(c.ssh)
	if err != nil {
		return undefined, err
	}
	f := fileClient{sftp: session}
	all := methods{
		"list":       f.list,
		"resolve":    f.resolve,
		"stat":       f.stat,
		"makeFolder": f.makeFolder,
		"remove":     f.remove,
		"rename":     f.rename,
		"replace":    f.replace,
		"setMode":    f.setMode,
		"upload":     f.upload,
		"download":   f.download,
	}
	for name, run := range all {
		all[name] = func(args []js.Value) (js.Value, error) {
			result, err := run(args)
			return result, explainStatus(err)
		}
	}
	return all.object(), nil
}

// An entry describes one name in a folder. The page knows it as an Entry.
type entry struct {
	Name           string `json:"name"`
	Size           int64  `json:"size"`
	Mode           uint32 `json:"mode"`
	ModifiedMillis int64  `json:"time"`
	IsFolder       bool   `json:"folder"`
	IsLink         bool   `json:"link"`
	IsSpecial      bool   `json:"special"`
}

func entryOf(info fs.FileInfo) entry {
	return entry{
		Name:           info.Name(),
		Size:           info.Size(),
		Mode:           unixStat(info).Mode & modeMask,
		ModifiedMillis: info.ModTime().UnixMilli(),
		IsFolder:       info.IsDir(),
		IsLink:         info.Mode()&fs.ModeSymlink != 0,
		IsSpecial:      info.Mode().Type()&^(fs.ModeDir|fs.ModeSymlink) != 0,
	}
}

// list(path) returns the entries of a folder as JSON.
func (f fileClient) list(args []js.Value) (js.Value, error) {
	infos, err := f.sftp.ReadDir(args[0].String())
	if err != nil {
		return undefined, err
	}
	entries := make([]entry, len(infos))
	for i, info := range infos {
		entries[i] = entryOf(info)
	}
	text, err := json.Marshal(entries)
	if err != nil {
		return undefined, err
	}
	return js.ValueOf(string(text)), nil
}

// unixStat returns the attributes as the SFTP server sent them.
func unixStat(info fs.FileInfo) *sftp.FileStat {
	return info.Sys().(*sftp.FileStat)
}

// resolve(path) returns the absolute path, with symbolic links followed.
func (f fileClient) resolve(args []js.Value) (js.Value, error) {
	resolved, err := f.sftp.RealPath(args[0].String())
	if err != nil {
		return undefined, err
	}
	return js.ValueOf(resolved), nil
}

// stat(path) returns the Entry of what path leads to, or undefined if there is nothing.
func (f fileClient) stat(args []js.Value) (js.Value, error) {
	info, err := f.sftp.Stat(args[0].String())
	if errors.Is(err, fs.ErrNotExist) {
		return undefined, nil
	}
	if err != nil {
		return undefined, err
	}
	return parsedJSON(json.Marshal(entryOf(info)))
}

// makeFolder(path) creates one folder.
func (f fileClient) makeFolder(args []js.Value) (js.Value, error) {
	return undefined, f.sftp.Mkdir(args[0].String())
}

// remove(path) deletes a file, or a folder with all that is in it.
func (f fileClient) remove(args []js.Value) (js.Value, error) {
	return undefined, f.removeAll(args[0].String())
}

// removeAll stops at the first error. It follows no symbolic link, whereas sftp's RemoveAll would.
func (f fileClient) removeAll(name string) error {
	info, err := f.sftp.Lstat(name)
	if err != nil {
		return err
	}
	if !info.IsDir() {
		return f.sftp.Remove(name)
	}
	children, err := f.sftp.ReadDir(name)
	if err != nil {
		return err
	}
	for _, child := range children {
		if err := f.removeAll(path.Join(name, child.Name())); err != nil {
			return err
		}
	}
	return f.sftp.RemoveDirectory(name)
}

// rename(from, to) fails if the new name is taken.
func (f fileClient) rename(args []js.Value) (js.Value, error) {
	return undefined, f.sftp.Rename(args[0].String(), args[1].String())
}

// replace(from, to) renames a file over another, after giving it the other's owner and mode.
func (f fileClient) replace(args []js.Value) (js.Value, error) {
	from := args[0].String()
	to := args[1].String()

	info, err := f.sftp.Stat(to)
	if err != nil {
		return undefined, err
	}
	if !info.Mode().IsRegular() {
		return undefined, errors.New("only a file can be replaced")
	}
	old := unixStat(info)
	if err := f.sftp.Chown(from, int(old.UID), int(old.GID)); err != nil {
		return undefined, errors.New("the new file could not have the old one's owner: delete that first")
	}
	if err := f.sftp.Chmod(from, fs.FileMode(old.Mode&modeMask)); err != nil {
		return undefined, err
	}
	return undefined, f.sftp.PosixRename(from, to)
}

// setMode(path, mode) takes a Unix mode, as chmod does.
func (f fileClient) setMode(args []js.Value) (js.Value, error) {
	mode := fs.FileMode(args[1].Int() & modeMask)
	return undefined, f.sftp.Chmod(args[0].String(), mode)
}

// upload(path, source) writes a new file that only its owner can read, and returns the mode that the host gives new
// files. The page sets the final mode, or removes the file after an error.
func (f fileClient) upload(args []js.Value) (js.Value, error) {
	file, err := f.sftp.OpenFile(args[0].String(), os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return undefined, err
	}
	defaultMode, err := writePrivately(file, &jsbridge.Stream{Value: args[1]})
	if err != nil {
		file.Close()
		return undefined, err
	}
	if err := file.Close(); err != nil {
		return undefined, err
	}
	return js.ValueOf(int(defaultMode)), nil
}

// writePrivately restricts file to its owner, and then copies source into it. It returns the permissions that file had.
func writePrivately(file *sftp.File, source io.Reader) (fs.FileMode, error) {
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	if err := file.Chmod(ownerOnly); err != nil {
		return 0, err
	}
	if _, err := file.ReadFromWithConcurrency(source, sessionsLimit); err != nil {
		return 0, err
	}
	return info.Mode().Perm(), nil
}

// download(path, sink) writes the content of a file to a Sink of the page.
func (f fileClient) download(args []js.Value) (js.Value, error) {
	name := args[0].String()
	// Opening a pipe would block the host's SFTP server, and so every later request. A device may never end.
	info, err := f.sftp.Stat(name)
	if err != nil {
		return undefined, err
	}
	if entryOf(info).IsSpecial {
		return undefined, errNotAFile
	}
	file, err := f.sftp.Open(name)
	if err != nil {
		return undefined, err
	}
	defer file.Close()
	_, err = file.WriteTo(&jsbridge.Stream{Value: args[1]})
	return undefined, err
}
