package config_test

import (
	"slices"
	"testing"

	"github.com/tw-tunnel/tw/internal/config"
)

func TestOwnPortsKeepTheDefaults(t *testing.T) {
	s := config.Defaults()
	s.DashboardListen = "127.0.0.1:9000"
	s.RelayListen = config.Off
	if got := slices.Sorted(slices.Values(s.OwnPorts())); !slices.Equal(got, []int{7080, 7090, 7443, 9000}) {
		t.Errorf("got %v", got)
	}
}
