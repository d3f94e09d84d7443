package serve_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/relay"
	"github.com/tw-tunnel/tw/serve"
)

// This example runs a relay, a server and a client in one program. In real use each runs on a machine of its own, and
// the join code and the bundle are carried between them.
func Example() {
	dir, err := os.MkdirTemp("", "tw")
	check(err)
	defer os.RemoveAll(dir)
	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithTimeout(context.Background(), time.Minute)
	defer stop()

	// The public host runs a relay, and makes a join code.
	r, err := relay.New(ctx, relay.Config{Dir: filepath.Join(dir, "relay"), Listen: "127.0.0.1:0", IgnoreEnv: true})
	check(err)
	running.Go(func() { check(r.Run(ctx)) })
	code, err := r.JoinCode(ctx, "office")
	check(err)

	// The protected host has a web service. It joins the relay, and grants that service to a user.
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "hello from the office")
	}))
	defer web.Close()
	server, err := serve.New(ctx, serve.Config{Dir: filepath.Join(dir, "server"), Join: code, IgnoreEnv: true})
	check(err)
	running.Go(func() { check(server.Run(ctx)) })
	check(server.WaitReady(ctx))
	address := web.Listener.Addr().String()
	ann, err := server.CreateUser(ctx, serve.NewUser{Name: "ann", Ports: []string{address}})
	check(err)

	// The user dials through the tunnel.
	c, err := client.New(client.Config{Bundle: ann.Bundle, IgnoreEnv: true})
	check(err)
	defer c.Close()
	browser := &http.Client{Transport: &http.Transport{DialContext: c.Dial}}
	resp, err := browser.Get(web.URL)
	check(err)
	page, err := io.ReadAll(resp.Body)
	check(err)
	resp.Body.Close()
	fmt.Println(string(page))

	// Revoking the user closes their connections, and they can tell that from an outage.
	_, err = server.RevokeUser(ctx, "ann")
	check(err)
	_, err = c.Dial(ctx, "tcp", address)
	fmt.Println("revoked:", errors.Is(err, client.ErrRevoked))

	// Output:
	// hello from the office
	// revoked: true
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// This example makes an invite for a week's access to a database, and lists who has access.
func ExampleServer_CreateUser() {
	ctx := context.Background()
	server, err := serve.New(ctx, serve.Config{Dir: "state"}) // The folder has joined a relay before.
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()

	handover, err := server.CreateUser(ctx, serve.NewUser{
		Name:      "analyst",
		Ports:     []string{"15432:5432"},
		Expires:   time.Now().AddDate(0, 0, 7),
		InviteFor: time.Hour,
	})
	if errors.Is(err, serve.ErrExists) {
		fmt.Println("pick another name")
		return
	}
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println("send this privately: tw connect", handover.Invite)

	users, err := server.Users(ctx)
	if err != nil {
		fmt.Println(err)
		return
	}
	for _, user := range users {
		fmt.Println(user.Name, user.State, user.Ports)
	}
}
