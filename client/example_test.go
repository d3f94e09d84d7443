package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"os"
	"os/signal"

	"github.com/tw-tunnel/tw/client"
)

// This example fetches a page from port 8080 of the server, with no local port and no state folder.
func ExampleClient_Dial() {
	bundle, err := os.ReadFile("analyst.tw")
	if err != nil {
		log.Fatal(err)
	}
	c, err := client.New(client.Config{Bundle: bundle, IgnoreEnv: true})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	web := &http.Client{Transport: &http.Transport{DialContext: c.Dial}}
	resp, err := web.Get("http://127.0.0.1:8080/")
	switch {
	case errors.Is(err, client.ErrRevoked):
		fmt.Println("ask the operator for a new bundle")
	case errors.Is(err, client.ErrOffline):
		fmt.Println("try again later")
	case errors.Is(err, client.ErrNotGranted):
		fmt.Println("ask the operator for port 8080")
	case err != nil:
		fmt.Println(err)
	default:
		defer resp.Body.Close()
		fmt.Println(resp.Status)
	}
}

// This example does what tw connect does, until Ctrl-C.
func ExampleClient_Run() {
	bundle, err := os.ReadFile("analyst.tw")
	if err != nil {
		log.Fatal(err)
	}
	c, err := client.New(client.Config{
		Bundle: bundle,
		Ports:  []string{"15432:5432"},
		Connected: func(conn client.Connection) {
			for _, port := range conn.Ports {
				fmt.Printf("localhost:%d leads to port %d on %s\n", port.Local, port.Port, conn.Server)
			}
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if err := c.Run(ctx); err != nil {
		log.Print(err)
	}
}

// This example turns an invite into a bundle, whose key never leaves this machine.
func ExampleEnrol() {
	path, err := client.Enrol(context.Background(), client.Config{Dir: "state"}, os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("the bundle is in", path)
}
