//go:build js && wasm

package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"
)

const (
	// bytesInFlight is how much of one file may be waiting for answers. It is the window of an SSH channel.
	bytesInFlight = 2 << 20

	// Every SFTP server takes reads and writes of smallRequest bytes. An OpenSSH with limitsExtension takes largeRequest.
	smallRequest    = 32 << 10
	largeRequest    = 255 << 10
	limitsExtension = "limits@openssh.com"
)

// startSFTP starts an SFTP session, which lasts as long as the connection.
func startSFTP(host *ssh.Client) (*sftp.Client, error) {
	session, err := host.NewSession()
	if err != nil {
		return nil, err
	}
	files, err := runSFTP(session)
	if err != nil {
		session.Close()
		return nil, err
	}
	size := smallRequest
	_, hasLimits := files.HasExtension(limitsExtension)
	if hasLimits && strings.HasPrefix(string(host.ServerVersion()), "SSH-2.0-OpenSSH_") {
		size = largeRequest
	}
	// These options fail only for numbers below 1.
	_ = sftp.MaxPacketUnchecked(size)(files)
	_ = sftp.MaxConcurrentRequestsPerFile(bytesInFlight/size + 1)(files)
	return files, nil
}

func runSFTP(session *ssh.Session) (*sftp.Client, error) {
	stdin, err := session.StdinPipe()
	if err != nil {
		return nil, err
	}
	stdout, err := session.StdoutPipe()
	if err != nil {
		return nil, err
	}
	stderr, err := session.StderrPipe()
	if err != nil {
		return nil, err
	}
	if err := session.RequestSubsystem("sftp"); err != nil {
		return nil, errors.New("the host's sshd offers no SFTP; its sshd_config needs the line: Subsystem sftp internal-sftp")
	}
	go func() { _, _ = io.Copy(io.Discard, stderr) }() // What is left unread would use up the channel's window.

	output := &checkedOutput{reader: bufio.NewReader(stdout)}
	files, err := sftp.NewClientPipe(output, stdin)
	if err == nil {
		return files, nil
	}
	if err := output.check(); err != nil {
		return nil, err
	}
	return nil, err
}

// A checkedOutput is the output of an SFTP server. Reading it fails if it starts with anything but an SFTP packet.
type checkedOutput struct {
	reader  *bufio.Reader
	checked bool
	err     error
}

func (o *checkedOutput) Read(p []byte) (int, error) {
	if err := o.check(); err != nil {
		return 0, err
	}
	return o.reader.Read(p)
}

// check waits for the first byte. That of a packet is the top byte of its length, and so is zero.
func (o *checkedOutput) check() error {
	if o.checked {
		return o.err
	}
	o.checked = true
	first, err := o.reader.Peek(1)
	if err != nil {
		o.err = errors.New("the host's SFTP server has ended at once; check Subsystem and ForceCommand in its sshd_config")
	} else if first[0] != 0 {
		printed, _ := o.reader.Peek(o.reader.Buffered())
		text, _, _ := strings.Cut(string(printed), "\x00")
		o.err = fmt.Errorf("the account's shell prints %.60q at login, which breaks SFTP; make its start-up files, such as "+
			"~/.bashrc, print only in interactive shells, or set Subsystem sftp internal-sftp in sshd_config", text)
	}
	return o.err
}

// explainStatus puts the two vague answers of SFTP into words. OpenSSH gives them for the causes that are named here.
func explainStatus(err error) error {
	status, ok := errors.AsType[*sftp.StatusError](err)
	if !ok {
		return err
	}
	switch status.FxCode() {
	case sftp.ErrSSHFxFailure:
		return errors.New("the host has refused: its disk may be full or read-only, or the name may be taken")
	case sftp.ErrSSHFxBadMessage:
		return errors.New("the name is too long for the host, or is not valid there")
	default:
		return err
	}
}
