package main

import (
	"strings"
	"testing"

	"filippo.io/age"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestErrorsRepeatNoSecret(t *testing.T) {
	w := newWorld(t)
	w.createUser("ann", discardPort)
	ann := w.bundle("ann")
	bundleText := twtest.Read(t, w.path("ann.tw"))
	key := string(ann.PrivateKey)
	keyLine := strings.Split(key, "\n")[4]
	token := w.createToken("ci")
	code := w.code("lab")
	ageKey := twtest.Must(age.GenerateX25519Identity()).String()

	secrets := map[string][]string{
		bundleText:                            {keyLine, ann.UUID.String(), ann.Relays[0].Path},
		"./" + key:                            {keyLine},
		token:                                 {token[12:24]},
		code[:len(code)-3]:                    {code[16:28]},
		ageKey:                                {ageKey[20:32]},
		"http://ann:open-sesame@127.0.0.1:1/": {"open-sesame"},
	}
	places := [][]string{
		{"connect"},
		{"doctor"},
		{"forget", "bundle"},
		{"restore"},
		{"show", "user"},
		{"revoke", "key"},
		{"revoke", "token"},
		{"create", "user", "bob", "--port"},
		{"create", "user", "bob", "--port", "5432", "--expires"},
		{"create", "user", "bob", "--port", "5432", "--key"},
		{"status", "--log-level"},
	}
	for secret, parts := range secrets {
		for _, place := range places {
			p := w.start("server", append(place, secret)...)
			if p.Wait() == 0 {
				t.Errorf("%v succeeded", place)
			}
			output := strings.ToLower(p.Stdout.String() + p.Stderr.String())
			for _, part := range parts {
				twtest.Lacks(t, output, strings.ToLower(part))
			}
		}
	}
	w.start("ann", "connect", bundleText).Expect(2, "that is a bundle's text", "tw connect -")
}
