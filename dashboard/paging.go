package dashboard

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strconv"

	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const (
	defaultPerPage = 50
	maxPerPage     = 1000
)

// A page is one of the numbered parts of a list.
type page[T any] struct {
	Items []T `json:"items"`
	position
}

type position struct {
	Total   int `json:"total"`
	Page    int `json:"page"`
	PerPage int `json:"per_page"`
}

func (p position) pages() int { return max(1, (p.Total+p.PerPage-1)/p.PerPage) }

// A scroll is a part of a list that grows at its front, and so has no page numbers.
type scroll[T any] struct {
	Items []T    `json:"items"`
	Next  string `json:"next,omitempty"` // the cursor of the part that follows
}

func number(r *http.Request, key string, fallback, most int) (int, error) {
	text := r.URL.Query().Get(key)
	if text == "" {
		return fallback, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > most {
		return 0, hint.Misuse(fmt.Errorf("%s must be a number from 1 to %d", key, most))
	}
	return n, nil
}

func paginate[T any](r *http.Request, all []T) (p page[T], err error) {
	if p.PerPage, err = number(r, "per_page", defaultPerPage, maxPerPage); err != nil {
		return p, err
	}
	if p.Page, err = number(r, "page", 1, 1<<20); err != nil {
		return p, err
	}
	p.Total = len(all)
	p.Items = all[min((p.Page-1)*p.PerPage, len(all)):min(p.Page*p.PerPage, len(all))]
	return p, nil
}

// scrollOf reads the part of a stored list that the request asks for.
func scrollOf[T any](r *http.Request, read func(from serverdb.Cursor, limit int) ([]T, serverdb.Cursor, error)) (scroll[T], error) {
	limit, err := number(r, "per_page", defaultPerPage, maxPerPage)
	if err != nil {
		return scroll[T]{}, err
	}
	from, err := serverdb.ParseCursor(r.URL.Query().Get("cursor"))
	if err != nil {
		return scroll[T]{}, hint.Misuse(err)
	}
	items, next, err := read(from, limit)
	return scroll[T]{items, next.String()}, err
}

// with returns u's path and query, with pairs of keys and values changed. An empty value removes its key.
func with(u *url.URL, pairs ...string) string {
	query := u.Query()
	for i := 0; i+1 < len(pairs); i += 2 {
		query.Set(pairs[i], pairs[i+1])
	}
	maps.DeleteFunc(query, func(_ string, values []string) bool { return values[0] == "" })
	return (&url.URL{Path: u.Path, RawQuery: query.Encode()}).String()
}
