package target

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tw-tunnel/tw/internal/text/hint"
)

// MaxPerUser is how many ports one user can have.
const MaxPerUser = 256

const syntaxHint = "write PORT or LOCAL:PORT, such as 5432 or 15432:5432"

var (
	// mappingPattern captures the parts of [LOCAL:][HOST:]PORT[/udp].
	mappingPattern = regexp.MustCompile(`^(?:(\d+):)?(?:([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\]):)?(\d+)(?i:(/udp))?$`)

	// servicePattern captures the parts of [LOCAL:]NAME/KIND.
	servicePattern = regexp.MustCompile(`^(?:(\d+):)?(` + serviceName + `)/(unix|web|kubernetes|rdp|vnc)$`)

	// rangePattern captures the parts of [LOCAL:][HOST:]FIRST-LAST. The host keeps its colon.
	rangePattern = regexp.MustCompile(`^(?:(\d{1,5}):)?(.*:)?(\d{1,5})-(\d{1,5})(?i:(/udp))?$`)

	// punctuation turns separators into spaces, and the dashes that people put into ranges into hyphens.
	punctuation = strings.NewReplacer(",", " ", ";", " ", " - ", "-", "–", "-")
)

// Parse reads mappings of the form [LOCAL:][HOST:]PORT[/udp] or [LOCAL:]NAME/KIND. Each text may hold several, separated by
// commas, semicolons or spaces, and PORT may be a range such as 8000-8010.
// A mapping that is repeated exactly counts once.
func Parse(texts ...string) ([]Mapping, error) {
	words, err := expandRanges(splitWords(texts))
	if err != nil {
		return nil, err
	}
	var list []Mapping
	for _, word := range words {
		m, err := parseMapping(word)
		if err != nil {
			return nil, err
		}
		if slices.Contains(list, m) {
			continue
		}
		if err := checkConflict(list, m); err != nil {
			return nil, err
		}
		list = append(list, m)
	}
	return list, nil
}

func splitWords(texts []string) []string {
	var normalized []string
	for _, text := range texts {
		normalized = append(normalized, Normalize(text))
	}
	return strings.Fields(punctuation.Replace(strings.Join(normalized, " ")))
}

var (
	tcpSuffix   = regexp.MustCompile(`(?i)(\d)/tcp\b`)
	spacedColon = regexp.MustCompile(`(\d) *: *(\d)`)

	// thousands captures the groups of what could be one number with a thousands separator.
	thousands = regexp.MustCompile(`\b(\d{1,2})[,\p{Zs}](\d{3})\b`)
)

// Normalize writes full-width characters as ASCII, and drops /tcp and the blanks around a colon between two ports.
func Normalize(text string) string {
	text = strings.Map(func(r rune) rune {
		if r >= '！' && r <= '～' {
			return r - '！' + '!'
		}
		return r
	}, text)
	text = tcpSuffix.ReplaceAllString(text, "$1")
	return spacedColon.ReplaceAllString(text, "$1:$2")
}

// FindThousands returns the first part of a list that [Parse] takes for two ports, though it could be one, such as 8,080.
// If there is none, port is zero.
func FindThousands(list string) (typed string, port int) {
	for _, match := range thousands.FindAllStringSubmatch(Normalize(list), -1) {
		port, err := ParseNumber(match[1] + match[2])
		if err == nil {
			return match[0], port
		}
	}
	return "", 0
}

// expandRanges replaces each range with a word for each of its ports.
func expandRanges(words []string) ([]string, error) {
	var all []string
	for _, word := range words {
		expanded, err := expandRange(word)
		if err != nil {
			return nil, err
		}
		all = append(all, expanded...)
		if len(all) > MaxPerUser {
			return nil, hint.Wrap(fmt.Errorf("that is more than %d ports", MaxPerUser),
				`for every port, put permitopen="127.0.0.1:*" into authorized_keys`)
		}
	}
	return all, nil
}

// expandRange expands [LOCAL:][HOST:]FIRST-LAST, where LOCAL is the local port of FIRST. It returns any other word as
// it is. It stops one port beyond MaxPerUser, which is enough for the caller to refuse the range.
func expandRange(word string) ([]string, error) {
	match := rangePattern.FindStringSubmatch(word)
	if match == nil {
		return []string{word}, nil
	}
	// The pattern allows only a few digits, so the numbers parse.
	hasLocal := match[1] != ""
	local, _ := strconv.Atoi(match[1])
	hostPrefix := match[2]
	first, _ := strconv.Atoi(match[3])
	last, _ := strconv.Atoi(match[4])
	if last < first {
		return nil, hint.Wrap(fmt.Errorf("the range %s runs backwards", word), "write it as in 8000-8010")
	}
	words := make([]string, min(last-first+1, MaxPerUser+1))
	for i := range words {
		words[i] = hostPrefix + strconv.Itoa(first+i) + match[5]
		if hasLocal {
			words[i] = strconv.Itoa(local+i) + ":" + words[i]
		}
	}
	return words, nil
}

// parseServiceMapping makes a mapping of what servicePattern has captured.
func parseServiceMapping(match []string) (Mapping, error) {
	m := Mapping{Target: Target{Kind: parseKind(match[3]), Host: match[2]}}
	if match[1] == "" {
		return m, nil
	}
	var err error
	m.Local, err = ParseNumber(match[1])
	return m, err
}

// parseMapping reads one word of [Parse], which is no range.
func parseMapping(word string) (Mapping, error) {
	if match := servicePattern.FindStringSubmatch(strings.ToLower(word)); match != nil {
		return parseServiceMapping(match)
	}
	match := mappingPattern.FindStringSubmatch(word)
	if match == nil {
		return Mapping{}, hint.Wrap(fmt.Errorf("%q is not a port", word), syntaxHint)
	}
	m := Mapping{Target: Target{Kind: TCP, Host: Loopback}}
	var err error
	if local := match[1]; local != "" {
		m.Local, err = ParseNumber(local)
		if err != nil {
			return Mapping{}, err
		}
	}
	if host := match[2]; host != "" {
		m.Host = CanonicalHost(strings.Trim(host, "[]"))
	}
	m.Port, err = ParseNumber(match[3])
	if err != nil {
		return Mapping{}, err
	}
	if match[4] != "" {
		m.Kind = UDP
	} else {
		m.Target = FromHostPort(m.Host, m.Port) // People copy that from a key line.
	}
	if isReserved(m.Host) {
		return Mapping{}, hint.Wrap(fmt.Errorf("%q has a host name that tw reserves", word), syntaxHint)
	}
	return m, nil
}

// ParseNumber reads one port number.
func ParseNumber(text string) (int, error) {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 16)
	if err != nil || n == 0 {
		return 0, hint.Wrap(fmt.Errorf("port %q is not a number from 1 to 65535", text), syntaxHint)
	}
	return int(n), nil
}

// checkConflict returns an error if list already has the target or the local port of m.
func checkConflict(list []Mapping, m Mapping) error {
	for _, other := range list {
		if other.Target == m.Target {
			return hint.Wrap(fmt.Errorf("port %s is given twice", m.Short()), "give each port one local port")
		}
		if m.Local != 0 && other.LocalPort() == m.LocalPort() {
			return hint.Wrap(fmt.Errorf("local port %s is given twice", m.LocalPort()), "give each port a local port of its own")
		}
	}
	return nil
}
