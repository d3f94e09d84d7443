package oidc

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestSignOnsShareOneDiscovery(t *testing.T) {
	for _, status := range []int{http.StatusOK, http.StatusBadGateway} {
		var requests atomic.Int32
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			requests.Add(1)
			w.WriteHeader(status)
			fmt.Fprintf(w, `{"issuer": %[1]q, "authorization_endpoint": %[1]q, "token_endpoint": %[1]q}`, "http://"+r.Host)
		}))
		source := &Source{Client: Client{Issuer: server.URL}, HTTP: server.Client()}
		begin := func() {
			if _, err := source.Begin(t.Context(), Flow{}); (err == nil) != (status == http.StatusOK) {
				t.Errorf("status %d gave %v", status, err)
			}
		}
		var visitors sync.WaitGroup
		for range 20 {
			visitors.Go(begin)
		}
		visitors.Wait()
		begin()
		source.discovery.last.expires = time.Time{}
		begin()
		if got := requests.Load(); got != 2 {
			t.Errorf("with status %d, the provider got %d requests, want one before the expiry and one after", status, got)
		}
		server.Close()
	}
}
