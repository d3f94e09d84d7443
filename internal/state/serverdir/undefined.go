package serverdir

import (
	"fmt"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// undefinedGrants has one warning for each service that key lines give, and that is not defined. It goes once through the
// parsed key file, and asks the database nothing.
func (d *Dir) undefinedGrants() []error {
	services := d.Settings.Get().Services
	file, err := d.Access.Keys().Read()
	if err != nil || d.Settings.Problem() != nil { // Those are reported elsewhere.
		return nil
	}
	now := time.Now()
	var warnings []error
	reported := make(map[target.Target]bool)
	for _, e := range file.Entries() {
		if e.Err != nil || keyfile.HasExpired(e, now) {
			continue
		}
		for _, permit := range e.Permits {
			to := target.FromHostPort(permit.Host, permit.Port)
			if services.Lacks(to) && !reported[to] && to.Valid() {
				reported[to] = true
				warnings = append(warnings, errUndefined(display.Printable(keyfile.NameOf(e)), to))
			}
		}
	}
	return warnings
}

// UndefinedGrantsOf has a warning for each of a user's own services that is not defined.
func (d *Dir) UndefinedGrantsOf(u access.User) []error {
	services := d.Settings.Get().Services
	if d.Settings.Problem() != nil {
		return nil
	}
	var warnings []error
	own, _ := u.Own()
	for _, m := range own {
		if services.Lacks(m.Target) {
			warnings = append(warnings, errUndefined(u.Name, m.Target))
		}
	}
	return warnings
}

func errUndefined(user string, to target.Target) error {
	return hint.Wrap(fmt.Errorf("%s has the service %s, which is not defined", user, to),
		fmt.Sprintf("define it under [services] in tw.toml; or see all who have it with tw show port %s, "+
			"and take it away with: tw edit user NAME --remove-port %[1]s; "+
			"those who sign on lose it at their next sign-on, once [sso_rules] no longer gives it", to))
}
