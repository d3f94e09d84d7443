package dashboard

import (
	"bufio"
	"database/sql"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/access/token"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// nextEvent reads up to the next server-sent event that has a name. At the end of the stream, both results are empty.
func nextEvent(lines *bufio.Scanner) (id, name string) {
	for lines.Scan() {
		field, value, _ := strings.Cut(lines.Text(), ": ")
		switch field {
		case "id":
			id = value
		case "event":
			return id, value
		}
	}
	return "", ""
}

func TestStreams(t *testing.T) {
	s := loopbackSite(t)
	s.client.Timeout = twtest.Timeout
	browser := s.browser()
	watcher := s.token("watcher", token.Read)

	first := bufio.NewScanner(s.send("GET", "/api/v1/events", "", browser).Body)
	log := bufio.NewScanner(s.send("GET", "/api/v1/log", "", browser).Body)
	s.send("POST", "/new-user", "name=ann&others=5432", browser)
	id, name := nextEvent(first)
	twtest.Contains(t, name, "user_created")

	s.send("POST", "/users", "name=ann&action=suspend", browser)
	resumed := bufio.NewScanner(s.send("GET", "/api/v1/events", "", watcher, "Last-Event-ID: "+id).Body)
	_, name = nextEvent(resumed)
	twtest.Contains(t, name, "user_suspended")

	// Each stream ends with its login, and not with the client's timeout.
	s.send("POST", "/logout", "", browser)
	twtest.Check(t, s.dir.Tokens.Revoke(t.Context(), "watcher"))
	for _, stream := range []*bufio.Scanner{first, resumed, log} {
		for stream.Scan() {
		}
		twtest.Check(t, stream.Err())
	}
	s.expect(s.send("GET", "/", "", browser), http.StatusUnauthorized)
}

func TestAStreamEndsWhenItsTokenExpires(t *testing.T) {
	s := loopbackSite(t)
	s.client.Timeout = twtest.Timeout
	header := s.token("brief", token.Read)
	stream := s.expect(s.send("GET", "/api/v1/events", "", header), http.StatusOK)

	db := twtest.Must(sql.Open("sqlite", filepath.Join(s.dir.Path, serverdb.File)+"?_pragma=busy_timeout(20000)"))
	defer db.Close()
	twtest.Must(db.Exec("UPDATE tokens SET expires = ?", time.Now().UnixMilli()))
	twtest.Must(io.ReadAll(stream.Body))
	twtest.Contains(t, s.expect(s.send("GET", "/api/v1/users", "", header), http.StatusUnauthorized).text(), "has expired")
}
