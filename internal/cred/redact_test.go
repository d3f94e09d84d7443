package cred_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestRedactHidesSecretsHoweverTheyAreQuoted(t *testing.T) {
	const id = "11111111-2222-3333-4444-5ec2e75ec2e7"
	for _, secret := range []string{
		"version = 1\r\nuser = 'ann'\r\npath = '/5ec2e7'",
		"b3BlbnNzaC1rZXktdjEAAAAA\n5ec2e7",
		"TWJOIN1_5ec2e7",
		"twinvite1_abc\nabcdefghijklmnopqrstuvwxyz5ec2e7",
		"eyJhbGciOiJSUzI1NiJ9.5ec2e7.5ec2e7",
		"http://ann:a/5ec2e7@proxy:3128",
		id,
		"vless://" + id + "@relay",
	} {
		for _, quoted := range []string{secret, fmt.Sprintf("%q", secret), strings.ToLower(secret), display.Printable(secret)} {
			twtest.Lacks(t, cred.Redact("there is no user "+quoted), "5ec2e7")
		}
	}
	for _, harmless := range []string{"ask the provider https://login.example/" + id + "/v2.0", "twjoin1_ is how it starts"} {
		twtest.Contains(t, cred.Redact(harmless), harmless)
	}
}
