// Command demoweb is the web service and the web client of the demo, so that the demo needs only Go.
//
//	demoweb serve     serves a page on two loopback ports; prints those, and two more that are free
//	demoweb get URL   prints a page
package main

import (
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"time"
)

const timeout = 10 * time.Second

func main() {
	log.SetFlags(0)
	args := os.Args[1:]
	switch {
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

// serve returns only if it fails.
func serve() error {
	served, err := listenTwice()
	if err != nil {
		return err
	}
	// These only find two free ports, which the demo's client then opens.
	spare, err := listenTwice()
	if err != nil {
		return err
	}
	for _, listener := range spare {
		listener.Close()
	}
	fmt.Println(port(served[0]), port(served[1]), port(spare[0]), port(spare[1]))

	server := &http.Server{Handler: http.HandlerFunc(greet), ReadHeaderTimeout: time.Minute}
	failed := make(chan error)
	for _, listener := range served {
		go func() { failed <- server.Serve(listener) }()
	}
	return <-failed
}

// listenTwice listens on two free loopback ports.
func listenTwice() ([]net.Listener, error) {
	var listeners []net.Listener
	for range 2 {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		listeners = append(listeners, listener)
	}
	return listeners, nil
}

func port(listener net.Listener) int { return listener.Addr().(*net.TCPAddr).Port }

func greet(w http.ResponseWriter, _ *http.Request) {
	fmt.Fprintln(w, "Hello from the protected host.")
}

func get(url string) error {
	client := &http.Client{Timeout: timeout}
	response, err := client.Get(url)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(os.Stdout, response.Body)
	return err
}
