// Package state groups the packages that keep data on disk. serverdb is the server's database, relaydir and roster
// are the relay's folder, and clientdir is the folder on a user's machine. safefile reads, replaces and locks files
// for all of them, and filewatch notices when a file has been edited.
//
// A package belongs here if it owns a stored format or a way to store things safely. The rules about who may access
// what belong in package access.
package state
