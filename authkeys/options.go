package authkeys

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const (
	optionPermitOpen = "permitopen"
	optionExpiry     = "expiry-time"
	optionAuthority  = "cert-authority"
	optionPrincipals = "principals"
)

// An option is NAME or NAME="VALUE", as it was written.
type option string

func (o option) name() string {
	name, _, _ := strings.Cut(string(o), "=")
	return strings.ToLower(name)
}

// value returns the text between the quotes. As in sshd, a backslash escapes a quote and nothing else.
func (o option) value() (string, error) {
	_, quoted, _ := strings.Cut(string(o), "=")
	inner, opened := strings.CutPrefix(quoted, `"`)
	inner, closed := strings.CutSuffix(inner, `"`)
	if !opened || !closed || strings.HasSuffix(inner, `\`) || strings.Count(inner, `"`) != strings.Count(inner, `\"`) {
		return "", errors.New("its value must stand in double quotes")
	}
	return strings.ReplaceAll(inner, `\"`, `"`), nil
}

// splitOptions cuts line at the first blank outside quotes, and what precedes it at the commas outside quotes.
func splitOptions(line string) (options []option, rest string) {
	start, quoted := 0, false
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case strings.HasPrefix(line[i:], `\"`):
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == ',':
			options, start = append(options, option(line[start:i])), i+1
		case c == ' ' || c == '\t':
			return append(options, option(line[start:i])), strings.TrimLeft(line[i:], blanks)
		}
	}
	return nil, ""
}

func (e *Entry) applyOptions() error {
	forwarding := true
	for _, o := range e.options {
		var err error
		switch strings.ToLower(string(o)) {
		case "": // sshd passes over a doubled comma
		case "restrict", "no-port-forwarding":
			forwarding = false
		case "port-forwarding":
			forwarding = true
		case optionAuthority:
			e.Authority = true
		case "touch-required", "no-touch-required":
			e.Touchless = o.name() == "no-touch-required"
		case "pty", "no-pty", "user-rc", "no-user-rc", "agent-forwarding", "no-agent-forwarding",
			"x11-forwarding", "no-x11-forwarding", "no-verify-required":
			// These govern what tw never offers.
		default:
			err = e.applyValue(o)
		}
		if err != nil {
			return hint.Wrap(fmt.Errorf("option %q: %w", display.Clip(o.name(), 40), err), "mend or remove that option")
		}
	}
	if e.principals != nil && !e.Authority {
		return hint.New("it has principals, but is no authority's", "add cert-authority in front, or remove principals")
	}
	if !forwarding {
		e.Permits = nil
	}
	return nil
}

var (
	errTwice = errors.New("it may stand only once")

	environmentShape = regexp.MustCompile(`^\w+=`)
	tunnelShape      = regexp.MustCompile(`^(\d{1,9}|(?i:any))$`)
)

// valued has the options that take a value. Those that govern what tw never offers are only checked, as sshd would.
var valued = map[string]func(e *Entry, value string) error{
	optionPermitOpen: func(e *Entry, value string) error {
		permit, err := parsePermit(value)
		if err == nil {
			e.Permits = append(e.Permits, permit)
		}
		return err
	},
	optionExpiry: func(e *Entry, value string) error {
		t, err := parseExpiry(value)
		if err == nil && (e.Expires.IsZero() || t.Before(e.Expires)) {
			e.Expires = t
		}
		return err
	},
	"from": func(e *Entry, value string) (err error) {
		if e.from != nil {
			return errTwice
		}
		e.from, err = parseAddressList(value)
		return err
	},
	"permitlisten": func(_ *Entry, value string) error {
		if !strings.Contains(value, ":") {
			value = "*:" + value
		}
		_, err := parsePermit(value)
		return err
	},
	optionPrincipals: func(e *Entry, value string) error {
		if e.principals != nil {
			return errTwice
		}
		e.principals = strings.Split(value, ",")
		return nil
	},
	"command": func(e *Entry, value string) error {
		if e.command != nil {
			return errTwice
		}
		e.command = &value
		return nil
	},
	"environment": func(_ *Entry, value string) error { return expect(environmentShape, value, "NAME=value") },
	"tunnel":      func(_ *Entry, value string) error { return expect(tunnelShape, value, "a device number") },
}

func expect(shape *regexp.Regexp, value, want string) error {
	if !shape.MatchString(value) {
		return errors.New("its value must be " + want)
	}
	return nil
}

func (e *Entry) applyValue(o option) error {
	apply, ok := valued[o.name()]
	if !ok {
		return errors.New("tw does not know or cannot enforce it")
	}
	value, err := o.value()
	if err != nil {
		return err
	}
	return apply(e, value)
}

// parsePermit reads HOST:PORT or HOST/PORT, where an IPv6 host stands in brackets and the port may be "*".
func parsePermit(value string) (Permit, error) {
	bad := errors.New("its value must be one HOST:PORT, such as 127.0.0.1:5432")
	end := strings.IndexAny(value, ":/")
	if strings.HasPrefix(value, "[") {
		end = strings.IndexByte(value, ']') + 1
	}
	if end <= 0 || end == len(value) || value[end] != ':' && value[end] != '/' {
		return Permit{}, bad
	}
	host, port := value[:end], value[end+1:]
	if host[0] == '[' {
		host = host[1 : len(host)-1]
	}
	permit := Permit{Host: target.CanonicalHost(host)}
	if port == "*" {
		return permit, nil
	}
	n, err := strconv.ParseUint(port, 10, 16)
	if err != nil || n == 0 {
		return Permit{}, bad
	}
	permit.Port = int(n)
	return permit, nil
}

// parseExpiry reads YYYYMMDD[HHMM[SS]], in the host's time zone unless Z or UTC follows.
func parseExpiry(value string) (time.Time, error) {
	zone, digits := time.Local, strings.ToUpper(value)
	for _, suffix := range []string{"Z", "UTC"} {
		if rest, ok := strings.CutSuffix(digits, suffix); ok {
			zone, digits = time.UTC, rest
			break
		}
	}
	if n := len(digits); n == 8 || n == 12 || n == 14 {
		if t, err := time.ParseInLocation("20060102150405"[:n], digits, zone); err == nil && t.Unix() > 0 {
			return t, nil
		}
	}
	return time.Time{}, errors.New("its value must be YYYYMMDD or YYYYMMDDHHMM[SS], with Z for UTC")
}
