package settings

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/carrier"
	"github.com/tw-tunnel/tw/internal/expiry"
	"github.com/tw-tunnel/tw/internal/names"
	"github.com/tw-tunnel/tw/internal/ports"
	"github.com/tw-tunnel/tw/internal/proxy"
	"github.com/tw-tunnel/tw/internal/signon"
)

// choices has the checks that a list of words makes. Such a value is folded to lower case.
var choices = map[string][]string{
	"level":         {"debug", "info", "warn", "error"},
	"level or none": {"", "debug", "info", "warn", "error"},
	"carrier":       {string(carrier.Auto), string(carrier.Upgrade), string(carrier.WebSocket), string(carrier.XHTTP)},
	"challenge":     {"any", "tls-alpn-01", "http-01"},
	"format":        {"text", "json"},
}

// checks has the others. For a list, each item must pass.
var checks = map[string]func(text string) error{
	"listen": checkListen,
	"listen or off": func(text string) error {
		if text == Off {
			return nil
		}
		return checkListen(text)
	},
	"address": func(text string) (err error) {
		if text != "" {
			_, err = carrier.ParseAddress(text, "443")
		}
		return err
	},
	"issuer": func(text string) error {
		if text == "" {
			return nil
		}
		return signon.CheckURL(text)
	},
	"server": names.CheckServer,
	"gateway": func(text string) error {
		address, server, ok := strings.Cut(text, "=")
		if !ok {
			return fmt.Errorf("%q is not ADDR=SERVER, such as :2222=office", text)
		}
		return cmp.Or(checkListen(address), names.CheckServer(server))
	},
	"own address": func(text string) error {
		if ip, err := netip.ParseAddr(text); text != "" && (err != nil || ip.Unmap().WithZone("").IsUnspecified() || ip.IsMulticast()) {
			return fmt.Errorf("%q is not the address of one interface; a wildcard would open the door to every network", text)
		}
		return nil
	},
	"target": ports.CheckAllowed,
	"network": func(text string) error {
		_, err := ports.ParseNetwork(text)
		return err
	},
	"proxy": func(text string) error {
		_, err := proxy.Parse(text)
		return err
	},
	"span": func(text string) error {
		if span, err := expiry.ParseSpan(text); err != nil || span > 0 {
			return err
		}
		return errors.New("it must be longer than zero")
	},
}

func checkListen(text string) error {
	_, port, err := net.SplitHostPort(text)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil {
		return fmt.Errorf("%q is not HOST:PORT or :PORT", text)
	}
	return nil
}

// Choices returns the words that a setting may be, or nil if it is not one of a few.
func Choices(key string) []string {
	field, _ := new(Settings).field(key)
	return choices[field.Tag.Get("check")]
}

// Span reads a setting that has passed the check "span".
func Span(text string) time.Duration {
	span, _ := expiry.ParseSpan(text)
	return span
}

func (s *Settings) check(key string) error {
	field, value := s.field(key)
	if words := Choices(key); words != nil {
		if value.SetString(strings.ToLower(value.String())); !slices.Contains(words, value.String()) {
			return fmt.Errorf("%q is not one of: %s", value.String(), strings.TrimPrefix(strings.Join(words, ", "), ", "))
		}
	}
	if check := checks[field.Tag.Get("check")]; check != nil {
		items, ok := reflect.TypeAssert[[]string](value)
		if !ok {
			items = []string{value.String()}
		}
		for _, item := range items {
			if err := check(item); err != nil {
				return err
			}
		}
	}
	if value.CanInt() && value.Int() < 1 {
		return errors.New("it must be 1 or more")
	}
	if key == "sso_rules" {
		for role := range s.SSORules {
			if _, err := s.Services.Parse(s.SSORules.Ports(role)...); err != nil {
				return fmt.Errorf("%s: %w", role, err)
			}
		}
	}
	if key == "services" {
		return s.Services.Check()
	}
	return nil
}
