package target

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A Mapping leads from a port on the user's machine to a target. A Local of zero leaves the choice to [Assign].
type Mapping struct {
	Local int `json:"local"`
	Target
}

// String returns the shortest text that [Parse] reads back as m.
func (m Mapping) String() string {
	if m.Local == 0 || m.Local == m.Port && m.Port >= firstUnprivileged {
		return m.Short()
	}
	return strconv.Itoa(m.Local) + ":" + m.Short()
}

// Join lists mappings for people, in a form that [Parse] reads.
func Join(list []Mapping) string {
	words := make([]string, len(list))
	for i, m := range list {
		words[i] = m.String()
	}
	return strings.Join(words, ", ")
}

const spelling = "write PORT or LOCAL:PORT, such as 5432 or 15432:5432"

var (
	mapping   = regexp.MustCompile(`^(?:(\d+):)?(?:([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\]):)?(\d+)$`)
	hostShape = regexp.MustCompile(`^[a-z0-9._:-]+$`)
)

// Parse reads mappings of the form [LOCAL:][HOST:]PORT. Each text may hold several, parted by commas or blanks,
// and PORT may be a range such as 8000-8010.
func Parse(texts ...string) ([]Mapping, error) {
	var list []Mapping
	all, err := expandRanges(words(texts))
	if err != nil {
		return nil, err
	}
	for _, word := range all {
		m, err := parseOne(word)
		if err != nil {
			return nil, err
		}
		if slices.Contains(list, m) {
			continue
		}
		if err := conflict(list, m); err != nil {
			return nil, err
		}
		list = append(list, m)
	}
	return list, nil
}

var punctuation = strings.NewReplacer(",", " ", ";", " ", " - ", "-", "–", "-")

func words(texts []string) []string {
	return strings.Fields(punctuation.Replace(strings.Join(texts, " ")))
}

// MaxPerUser is how many ports one user can have.
const MaxPerUser = 256

var portRange = regexp.MustCompile(`^(?:(\d{1,5}):)?(.*:)?(\d{1,5})-(\d{1,5})$`)

// expandRanges spells out [LOCAL:][HOST:]FIRST-LAST, where LOCAL is the local port of FIRST.
func expandRanges(list []string) (all []string, _ error) {
	for _, word := range list {
		parts := portRange.FindStringSubmatch(word)
		if parts == nil {
			all = append(all, word)
		} else {
			local, _ := strconv.Atoi(parts[1])
			first, _ := strconv.Atoi(parts[3])
			last, _ := strconv.Atoi(parts[4])
			if last < first {
				return nil, hint.Wrap(fmt.Errorf("the range %s runs backwards", word), "write it as in 8000-8010")
			}
			for i := range min(last-first, MaxPerUser) + 1 {
				if word = parts[2] + strconv.Itoa(first+i); parts[1] != "" {
					word = strconv.Itoa(local+i) + ":" + word
				}
				all = append(all, word)
			}
		}
		if len(all) > MaxPerUser {
			return nil, hint.Wrap(fmt.Errorf("that is more than %d ports", MaxPerUser), `for every port, put permitopen="127.0.0.1:*" into authorized_keys`)
		}
	}
	return all, nil
}

func parseOne(word string) (m Mapping, err error) {
	parts := mapping.FindStringSubmatch(word)
	if parts == nil {
		return m, hint.Wrap(fmt.Errorf("%q is not a port", word), spelling)
	}
	if parts[1] != "" {
		if m.Local, err = ParseNumber(parts[1]); err != nil {
			return m, err
		}
	}
	m.Host = Loopback
	if parts[2] != "" {
		m.Host = CanonicalHost(strings.Trim(parts[2], "[]"))
	}
	m.Port, err = ParseNumber(parts[3])
	return m, err
}

// ParseNumber reads one port number.
func ParseNumber(text string) (int, error) {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 16)
	if err != nil || n == 0 {
		return 0, hint.Wrap(fmt.Errorf("port %q is not a number from 1 to 65535", text), spelling)
	}
	return int(n), nil
}

func conflict(list []Mapping, m Mapping) error {
	for _, other := range list {
		if other.Target == m.Target {
			return hint.Wrap(fmt.Errorf("port %s is given twice", m.Short()), "give each port one local port")
		}
		if m.Local != 0 && other.Local == m.Local {
			return hint.Wrap(fmt.Errorf("local port %d is given twice", m.Local), "give each port a local port of its own")
		}
	}
	return nil
}

const firstUnprivileged = 1024

// Assign returns list with a local port for each mapping that has none: the target's own number, or 8000 more
// where only root could open that, or else the next one that the list leaves free.
func Assign(list []Mapping) []Mapping {
	list = slices.Clone(list)
	taken := make(map[int]bool)
	for _, m := range list {
		taken[m.Local] = true
	}
	for i, m := range list {
		if m.Local == 0 && m.Port >= firstUnprivileged && !taken[m.Port] {
			list[i].Local, taken[m.Port] = m.Port, true
		}
	}
	for i, m := range list {
		if m.Local != 0 {
			continue
		}
		local := m.Port
		if local < firstUnprivileged {
			local += 8000
		}
		for tries := 0; taken[local] && tries < 1<<16; tries++ {
			local = max((local+1)&0xffff, firstUnprivileged)
		}
		list[i].Local, taken[local] = local, true
	}
	return list
}

// Override returns base with the local ports of wishes, and with those wishes that it lacks added.
// A mapping of base whose local port a wish takes is given another.
func Override(base, wishes []Mapping) []Mapping {
	list := slices.Clone(base)
	for _, wish := range wishes {
		for i := range list {
			if list[i].Local == wish.Local {
				list[i].Local = 0
			}
		}
		if i := Index(list, wish.Target); i < 0 {
			list = append(list, wish)
		} else if wish.Local != 0 {
			list[i].Local = wish.Local
		}
	}
	return Assign(list)
}

// Index returns the position of the mapping that leads to target, or -1.
func Index(list []Mapping, target Target) int {
	return slices.IndexFunc(list, func(m Mapping) bool { return m.Target == target })
}
