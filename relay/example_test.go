package relay_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/signal"

	"github.com/tw-tunnel/tw/relay"
)

// This example does what tw relay --acme does, until Ctrl-C.
func Example() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	r, err := relay.New(ctx, relay.Config{
		Dir:       "/var/lib/tw",
		Address:   "relay.example.com",
		ACME:      true,
		IgnoreEnv: true,
	})
	if err != nil {
		log.Print(err)
		return
	}
	if err := r.Run(ctx); err != nil {
		log.Print(err)
	}
}

func ExampleRelay_JoinCode() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "relay")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	r, err := relay.New(ctx, relay.Config{Dir: dir, Listen: "127.0.0.1:0", IgnoreEnv: true})
	if err != nil {
		log.Print(err)
		return
	}
	defer r.Close()

	// The code is for serve.Config.Join, or for tw serve --join.
	code, err := r.JoinCode(ctx, "office")
	fmt.Println(code != "", err)
	// Output: true <nil>
}
