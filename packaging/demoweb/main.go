// Command demoweb is the web service and the web client of the demo, so that the demo needs only Go.
//
//	demoweb serve     serves a page on two loopback ports; prints those, and two more that are free
//	demoweb get URL   prints a page
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"time"
)

func main() {
	log.SetFlags(0)
	switch args := os.Args[1:]; {
	case len(args) == 1 && args[0] == "serve":
		log.Fatal(serve())
	case len(args) == 2 && args[0] == "get":
		fmt.Println("GET", args[1])
		if err := get(args[1]); err != nil {
			log.Fatal(err)
		}
	default:
		log.Fatal("usage: demoweb serve | demoweb get URL")
	}
}

func serve() error {
	var listeners [4]net.Listener
	var ports [4]int
	for i := range listeners {
		l, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		listeners[i], ports[i] = l, l.Addr().(*net.TCPAddr).Port
	}
	listeners[2].Close()
	listeners[3].Close()
	fmt.Println(ports[0], ports[1], ports[2], ports[3])

	server := &http.Server{ReadHeaderTimeout: time.Minute, Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintln(w, "Hello from the protected host.")
	})}
	failed := make(chan error)
	for _, l := range listeners[:2] {
		go func() { failed <- server.Serve(l) }()
	}
	return <-failed
}

func get(url string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	_, err = io.Copy(os.Stdout, resp.Body)
	return err
}
