package ceiling

import (
	"io/fs"
	"os/user"
	"testing"
)

func TestAProviderGivesASuperuserOnlyIfItIsListed(t *testing.T) {
	lookUp = func(name string) (*user.User, error) {
		switch name {
		case "toor":
			return &user.User{Uid: "0"}, nil
		case "deploy":
			return &user.User{Uid: "1000"}, nil
		case "unreadable":
			return nil, fs.ErrPermission
		}
		return nil, user.UnknownUserError(name)
	}
	t.Cleanup(func() { lookUp = user.Lookup })

	unset := Accounts{Unset: true}
	listing := Accounts{Listed: []string{"toor"}}
	for account, allowed := range map[string]bool{
		"root": false, "Root": false, "toor": false, "unreadable": false, "deploy": true, "elsewhere": true,
	} {
		if err := unset.CheckClaimed(account); allowed != (err == nil) {
			t.Errorf("unset, %s: %v", account, err)
		}
		if err := listing.CheckClaimed(account); (account == "toor") != (err == nil) {
			t.Errorf("listed, %s: %v", account, err)
		}
	}
}
