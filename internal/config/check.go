package config

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/tw-tunnel/tw/internal/cred/oidc/registration"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/names"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// choices has the checks that a list of words makes. Such a value is folded to lower case.
var choices = map[string][]string{
	"level":         {"debug", "info", "warn", "error"},
	"level or none": {"", "debug", "info", "warn", "error"},
	"carrier":       {string(carrier.Auto), string(carrier.Upgrade), string(carrier.WebSocket), string(carrier.XHTTP)},
	"challenge":     {"any", "tls-alpn-01", "http-01"},
	"format":        {"text", "json"},
}

// checks has the other checks. For a list, each item must pass.
var checks = map[string]func(text string) error{
	"account":       names.CheckAccount,
	"address":       checkAddress,
	"bind":          checkBind,
	"duration":      checkDuration,
	"gateway":       checkGateway,
	"header":        checkHeader,
	"issuer":        checkIssuer,
	"label":         CheckLabel,
	"listen":        checkListen,
	"listen or off": checkListenOrOff,
	"network":       checkNetwork,
	"own address":   checkOwnAddress,
	"port":          checkPort,
	"proxy":         checkProxy,
	"public URL":    checkPublicURL,
	"server":        names.CheckServer,
	"size":          checkSize,
	"target":        target.CheckAllowlistItem,
	"web door":      checkWebDoor,
}

func (s *Settings) check(setting Setting) error {
	switch {
	case setting.Key == "sso_rules":
		return s.checkRules()
	case setting.Key == "services":
		return s.Services.Check()
	case setting.Type == Number && setting.check == "" && s.field(setting).Int() < 1:
		return errors.New("it must be 1 or more")
	}
	for _, item := range s.items(setting) {
		if err := setting.checkItem(item); err != nil {
			return err
		}
	}
	return nil
}

func (s Setting) checkItem(text string) error {
	if words := s.Choices(); words != nil && !slices.Contains(words, text) {
		listed := strings.TrimPrefix(strings.Join(words, ", "), ", ")
		return fmt.Errorf("%q is not one of: %s", text, listed)
	}
	if check := checks[s.check]; check != nil {
		return check(text)
	}
	return nil
}

func (s *Settings) checkRules() error {
	for role := range s.SSORules {
		if strings.EqualFold(role, "allow_accounts") {
			return errors.New("allow_accounts stands in this table, where it sets no limit; move it above the first [table]")
		}
		ports, groups := names.SplitGroups(s.SSORules.Ports(role))
		ports, _ = s.Services.Resolve(ports...) // An unknown service only warns, so that deleting one takes effect.
		if _, err := target.Parse(ports...); err != nil {
			return fmt.Errorf("%s: %w", role, err)
		}
		for _, name := range groups {
			if err := names.CheckUser(name); err != nil {
				return fmt.Errorf("%s: the group %w", role, err)
			}
		}
	}
	return nil
}

func checkAddress(text string) error {
	if text == "" {
		return nil
	}
	_, err := relayaddr.Parse(text, "443")
	return err
}

// publicURL matches an address with a plain path, if any, and nothing after that.
var publicURL = regexp.MustCompile(`^https?://[\w.:\[\]-]+(/[\w~-][\w.~-]*)*/?$`)

func checkPublicURL(text string) error {
	if text != "" && !publicURL.MatchString(text) {
		return errors.New("it must be an address such as https://ops.example.com/tw")
	}
	return nil
}

func checkBind(text string) error {
	_, err := Client{Bind: text}.BindAddress()
	return err
}

func checkHeader(text string) error {
	if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		return errors.New("it must be one line of printable ASCII")
	}
	return nil
}

func checkPort(text string) error {
	if _, err := strconv.ParseUint(text, 10, 16); err != nil {
		return fmt.Errorf("%s is not a port", text)
	}
	return nil
}

func checkDuration(text string) error {
	length, err := dates.ParseDuration(strings.ToLower(text))
	if err != nil {
		return err
	}
	if length <= 0 {
		return errors.New("it must be longer than zero")
	}
	return nil
}

func checkGateway(text string) error {
	address, server, ok := strings.Cut(text, "=")
	if !ok {
		return fmt.Errorf("%q is not ADDR=SERVER, such as :2222=office", text)
	}
	if err := checkListen(address); err != nil {
		return err
	}
	return names.CheckServer(server)
}

func checkIssuer(text string) error {
	if text == "" {
		return nil
	}
	return registration.CheckURL(text)
}

func checkListen(text string) error {
	_, port, err := net.SplitHostPort(text)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return fmt.Errorf("%q is not HOST:PORT or :PORT", text)
	}
	return nil
}

func checkListenOrOff(text string) error {
	if text == Off {
		return nil
	}
	return checkListen(text)
}

func checkNetwork(text string) error {
	_, err := target.ParseNetwork(text)
	return err
}

func checkOwnAddress(text string) error {
	if text == "" {
		return nil
	}
	ip, err := netip.ParseAddr(text)
	if err != nil || ip.Unmap().WithZone("").IsUnspecified() || ip.IsMulticast() {
		return fmt.Errorf("%q is not the address of one interface; a wildcard would open the door to every network", text)
	}
	return nil
}

func checkProxy(text string) error {
	_, err := proxy.Parse(text)
	return err
}

func checkSize(text string) error {
	size, err := parseSize(text)
	if err != nil || size > math.MaxInt64 {
		return fmt.Errorf("%q is not a size such as 96MiB or 1GiB", text)
	}
	if size < 8*humanize.MiByte { // SSH gives a single connection 2 MiB.
		return fmt.Errorf("%q is less than 8MiB; write the unit, as in 96MiB", text)
	}
	return nil
}
