package doctor

import (
	"context"
	"fmt"
	"net"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/target"
)

// checkDesktop tries a desktop that user is granted, if it is on this host.
func (d *Doctor) checkDesktop(ctx context.Context, user string, to target.Target, services target.Services) error {
	stage := "service " + to.String()
	if !services.Defines(to) {
		d.warnOfUndefined(stage, user, to)
		return nil
	}
	service := services[to.Host]
	if !service.Backend.IsLoopback() {
		return nil
	}
	dialer := net.Dialer{Timeout: targetTimeout}
	conn, err := dialer.DialContext(ctx, "tcp", service.Backend.String())
	if err != nil {
		return d.fail(stage, fmt.Errorf("%s may reach it, but nothing answers on %s", user, service.Text()),
			"start the desktop's server, or correct its address in "+config.File)
	}
	conn.Close()
	d.pass(stage, "something listens")
	return nil
}
