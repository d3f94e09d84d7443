package client_test

import (
	"log/slog"
	"net"
	"strconv"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestTheServerCannotNameAPortOfTwItself(t *testing.T) {
	granted := twtest.FreePort()
	dashboard := freePortPair()
	f := newFixture(t, granted)
	var log twtest.Buffer
	connections := make(chan client.Connection, 10)
	cfg := client.Config{
		Settings:  map[string]string{"dashboard": twtest.Local(dashboard)},
		Connected: func(c client.Connection) { connections <- c },
		Log:       slog.New(slog.NewTextHandler(&log, nil)),
	}
	stop := background(t, f.client(cfg).Run)
	<-connections

	f.grant(strconv.Itoa(dashboard))
	var now client.Connection
	for len(now.Ports) != 1 || now.Ports[0].Port != dashboard {
		select {
		case now = <-connections:
		case <-time.After(twtest.Timeout):
			t.Fatalf("the new port has not opened:\n%s", log.String())
		}
	}
	if now.Ports[0].Local == dashboard {
		t.Error("the server has taken the dashboard's port")
	}
	twtest.Contains(t, log.String(), "tw itself uses", `"local port opened" local=`+strconv.Itoa(now.Ports[0].Local),
		`"local port closed" local=`+strconv.Itoa(granted))
	stop()

	cfg.Ports = []string{strconv.Itoa(dashboard) + ":" + strconv.Itoa(dashboard)}
	background(t, f.client(cfg).Run)
	if now := <-connections; now.Ports[0].Local != dashboard {
		t.Errorf("the user's own choice gave %+v", now.Ports)
	}
}

// freePortPair returns a free port for which the one that the client would take in its place is free too.
func freePortPair() int {
	for {
		port := twtest.FreePort()
		if l, err := net.Listen("tcp", twtest.Local(port+10_000)); err == nil {
			l.Close()
			return port
		}
	}
}
