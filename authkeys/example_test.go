package authkeys_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
)

const annKey = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAABAgMEBQYHCAkKCwwNDg8QERITFBUWFxgZGhscHR4f"

func ExampleFile_Match() {
	file := authkeys.Parse([]byte(`from="192.0.2.0/24",permitopen="localhost:5432" ` + annKey + " ann\n"))

	// An SSH server gets the key in its PublicKeyCallback.
	key, _, _, _, err := ssh.ParseAuthorizedKey([]byte(annKey))
	if err != nil {
		log.Fatal(err)
	}

	login := authkeys.Login{From: netip.MustParseAddr("192.0.2.7"), Time: time.Now()}
	entry, err := file.Match(key, login)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(entry.Comment, "may open port 5432:", entry.Allows("127.0.0.1", 5432))
	fmt.Println(entry.Comment, "may open port 22:", entry.Allows("127.0.0.1", 22))

	login.From = netip.MustParseAddr("198.51.100.7")
	_, err = file.Match(key, login)
	fmt.Println(err)

	// Output:
	// ann may open port 5432: true
	// ann may open port 22: false
	// the key is not allowed from this address
}

func ExampleFile_Edit() {
	file := authkeys.Parse([]byte("# Analysts\n" + annKey + " ann\n"))

	text := file.Edit(func(entry *authkeys.Entry) string {
		if entry.Comment != "ann" {
			return entry.Text
		}
		database := authkeys.Permit{Host: "127.0.0.1", Port: 5432}
		return entry.WithPermits([]authkeys.Permit{database}).Text
	})
	fmt.Print(string(text))

	// Output:
	// # Analysts
	// permitopen="127.0.0.1:5432" ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAABAgMEBQYHCAkKCwwNDg8QERITFBUWFxgZGhscHR4f ann
}
