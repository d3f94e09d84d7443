package wizard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"charm.land/huh/v2"

	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/dates"
)

// User holds the answers for a new user, in the words of the flags of tw create user.
type User struct {
	Name    string
	Ports   []string // each [LOCAL:]REMOTE
	Expires string
	Invite  bool
	KeyFile string // with neither this nor Invite, tw makes the key
}

// An Offer is a port that can be picked from a list.
type Offer struct {
	Port string // as in User.Ports
	Name string // such as PostgreSQL; may be empty
}

// A UserForm is what the questions about a user or a lease depend on. None of its functions may be nil.
type UserForm struct {
	Offers []Offer

	// AskWay also asks how the user gets a key. NoRights asks for neither ports nor an end.
	AskWay, NoRights bool

	// CheckKey says why a file is not a public key that will do.
	CheckKey func(path string) error

	// CheckName says why a name cannot be used.
	CheckName func(name string) error

	// ReadPorts turns what was typed or picked into words of the form [LOCAL:]REMOTE, or says why it cannot.
	ReadPorts func(typed []string) ([]string, error)
}

// AskUser fills in user, whose fields are the first suggestions, and ends with a summary to confirm.
func (t Terminal) AskUser(ctx context.Context, f UserForm, user *User) error {
	return f.ask(ctx, t, user, subject{noun: "user", usualEnd: "never"})
}

// A subject is what a form makes.
type subject struct {
	noun, usualEnd string
	more           func() *huh.Group // further questions, or nil
	summary        func() string     // their answers, or nil
	withoutTw      func() bool       // whether it is for someone who has no tw, or nil
}

func (s subject) end(typed string) string { return cmp.Or(typed, s.usualEnd) }

func (f UserForm) ask(ctx context.Context, t Terminal, user *User, what subject) error {
	if f.NoRights {
		return t.ask(ctx, f.nameGroup(&user.Name))
	}
	var picked []string
	typed := strings.Join(user.Ports, ", ")
	var list []target.Mapping
	for {
		groups := []*huh.Group{f.nameGroup(&user.Name), f.portsGroup(&picked, &typed)}
		if what.more != nil {
			groups = append(groups, what.more())
		}
		if err := t.ask(ctx, groups...); err != nil {
			return err
		}
		chosen, err := f.read(picked, typed)
		if err != nil {
			return err
		}
		if list, err = askLocalsAndExpiry(ctx, t, keepLocals(chosen, list), &user.Expires, what.usualEnd); err != nil {
			return err
		}
		if err := f.askWay(ctx, t, user, what.withoutTw != nil && what.withoutTw()); err != nil {
			return err
		}
		user.Name, user.Ports = strings.TrimSpace(user.Name), []string{target.Join(list)}
		if again, err := confirmUser(ctx, t, user, list, what); !again {
			return err
		}
	}
}

func (f UserForm) nameGroup(name *string) *huh.Group {
	return huh.NewGroup(huh.NewInput().Title("Who is this for?").
		Description("A short name, such as analyst. It names the bundle, and shows in the logs.").
		Value(name).Validate(func(s string) error { return withHint(f.CheckName(strings.TrimSpace(s))) }))
}

func (f UserForm) portsGroup(picked *[]string, typed *string) *huh.Group {
	other := huh.NewInput().Title("Which ports may they reach?").Description("Such as 5432, 8080").
		Value(typed).Validate(func(s string) error {
		_, err := f.read(*picked, s)
		return withHint(err)
	})
	if len(f.Offers) == 0 {
		return huh.NewGroup(other)
	}
	options := make([]huh.Option[string], len(f.Offers))
	for i, offer := range f.Offers {
		options[i] = huh.NewOption(strings.TrimSpace(fmt.Sprintf("%-6s %s", offer.Port, offer.Name)), offer.Port)
	}
	return huh.NewGroup(
		huh.NewMultiSelect[string]().Title("Which ports may they reach?").
			Description("These are known on this host. Space picks one; Enter goes on.").
			Value(picked).Options(options...).Height(min(len(options), 10)+2),
		other.Title("Any others?"))
}

func (f UserForm) read(picked []string, typed string) ([]target.Mapping, error) {
	if len(picked) == 0 && strings.TrimSpace(typed) == "" {
		return nil, errors.New("name at least one port")
	}
	words, err := f.ReadPorts(append([]string{typed}, picked...))
	if err != nil {
		return nil, err
	}
	return target.Parse(words...)
}

// keepLocals suggests a local port for each of chosen: the one that was typed, else that of an earlier round.
func keepLocals(chosen, earlier []target.Mapping) []target.Mapping {
	for i, m := range chosen {
		if j := target.Index(earlier, m.Target); j >= 0 && m.Local == 0 {
			chosen[i].Local = earlier[j].Local
		}
	}
	return target.Assign(chosen)
}

func askLocalsAndExpiry(ctx context.Context, t Terminal, list []target.Mapping, expires *string, usualEnd string) ([]target.Mapping, error) {
	suggested, fields := make([]int, len(list)), make([]huh.Field, len(list))
	for i, m := range list {
		suggested[i] = m.Local
		fields[i] = huh.NewInput().Title("Local port for " + describe(m.Target)).
			Placeholder(strconv.Itoa(m.Local)).Validate(func(s string) (err error) {
			if list[i].Local = suggested[i]; strings.TrimSpace(s) != "" {
				list[i].Local, err = target.ParseNumber(s)
			}
			if err == nil {
				_, err = target.Parse(target.Join(list[:i+1]))
			}
			return err
		})
	}
	return list, t.ask(ctx,
		huh.NewGroup(fields...).Description("What they connect to on their own machine. Enter takes the suggestion."),
		huh.NewGroup(huh.NewInput().Title("When does access end?").
			Description("A span such as 8h or 7d, or a date such as 2030-03-04.").Placeholder(usualEnd).
			Value(expires).Validate(func(s string) error {
			_, err := dates.ParseExpiry(s, time.Now())
			return err
		})))
}

func (f UserForm) askWay(ctx context.Context, t Terminal, user *User, withoutTw bool) error {
	if !f.AskWay {
		return nil
	}
	const (
		invite = "An invite: one line to send, and their key never travels"
		bundle = "A bundle: one file to send, with a new key in it"
		own    = "Their own key: you have its .pub file"
	)
	ways := []string{invite, bundle, own}
	if withoutTw { // only tw can use an invite
		ways = ways[1:]
	}
	way := ways[0]
	err := t.ask(ctx,
		huh.NewGroup(huh.NewSelect[string]().Title("How do they get in?").Options(huh.NewOptions(ways...)...).Value(&way)),
		huh.NewGroup(huh.NewInput().Title("Where is their public key?").Placeholder("id_ed25519.pub").Value(&user.KeyFile).
			Validate(func(path string) error {
				if path == "-" {
					return errors.New("name a file")
				}
				return withHint(f.CheckKey(path))
			})).WithHideFunc(func() bool { return way != own }))
	if user.Invite = way == invite; way != own {
		user.KeyFile = ""
	}
	return err
}

func describe(dest target.Target) string {
	if name := target.WellKnownName(dest.Port); name != "" {
		return dest.Short() + " (" + name + ")"
	}
	return dest.Short()
}

// confirmUser reports whether the answers are to be changed.
func confirmUser(ctx context.Context, t Terminal, user *User, list []target.Mapping, what subject) (again bool, _ error) {
	end, err := dates.ParseExpiry(what.end(user.Expires), time.Now())
	if err != nil {
		return true, nil // it has passed while the form was open
	}
	var summary strings.Builder
	for _, m := range list {
		fmt.Fprintf(&summary, "Port     their localhost:%d leads to %s\n", m.Local, describe(m.Target))
	}
	fmt.Fprintf(&summary, "Expires  %s\n", dates.Format(end))
	if user.Invite {
		summary.WriteString("Key      made on their machine, by an invite\n")
	} else if user.KeyFile != "" {
		summary.WriteString("Key      " + user.KeyFile + "\n")
	}
	if what.summary != nil {
		summary.WriteString(what.summary())
	}
	const create, change, cancel = "Create", "Change an answer", "Cancel"
	choice := create
	err = t.ask(ctx, huh.NewGroup(huh.NewSelect[string]().Title("Create "+what.noun+" "+user.Name+"?").
		Description(summary.String()).Options(huh.NewOptions(create, change, cancel)...).Value(&choice)))
	if err == nil && choice == cancel {
		err = ErrCancelled
	}
	return err == nil && choice == change, err
}
