package dashboard

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const (
	defaultPerPage = 50
	maxPerPage     = 1000
	maxPageNumber  = 1 << 20
)

// A page is one of the numbered parts of a list.
type page[T any] struct {
	Items []T `json:"items"`
	pagination
}

// pagination says where a page lies in its list.
type pagination struct {
	Total   int `json:"total"` // Total counts the items of the whole list.
	Page    int `json:"page"`  // The first page is 1.
	PerPage int `json:"per_page"`
}

// lastPage returns the number of the last page. An empty list has one page.
func (p pagination) lastPage() int { return max(1, (p.Total+p.PerPage-1)/p.PerPage) }

// previousPage returns the number of the page before this one, or of the last page if this one lies beyond it.
func (p pagination) previousPage() int { return min(p.Page-1, p.lastPage()) }

// offset returns how many items come before the page.
func (p pagination) offset() int { return (p.Page - 1) * p.PerPage }

// readPagination returns the page that r asks for. The caller fills in Total.
func readPagination(r *http.Request) (pagination, error) {
	perPage, err := queryNumber(r, "per_page", defaultPerPage, maxPerPage)
	if err != nil {
		return pagination{}, err
	}
	number, err := queryNumber(r, "page", 1, maxPageNumber)
	if err != nil {
		return pagination{}, err
	}
	return pagination{Page: number, PerPage: perPage}, nil
}

// paginate returns the page of all that r asks for.
func paginate[T any](r *http.Request, all []T) (page[T], error) {
	p, err := readPagination(r)
	if err != nil {
		return page[T]{}, err
	}
	p.Total = len(all)
	start := min(p.offset(), len(all))
	return page[T]{Items: firstN(all[start:], p.PerPage), pagination: p}, nil
}

// A cursorPage is a part of a list that grows at its front, and so has no page numbers.
type cursorPage[T any] struct {
	Items []T    `json:"items"`
	Next  string `json:"next,omitempty"` // Next is the cursor of the part that follows, if there is one.
}

// readCursor returns where the part that r asks for starts, and how many items it may have.
func readCursor(r *http.Request) (from serverdb.Cursor, limit int, err error) {
	limit, err = queryNumber(r, "per_page", defaultPerPage, maxPerPage)
	if err != nil {
		return serverdb.Cursor{}, 0, err
	}
	from, err = serverdb.ParseCursor(r.URL.Query().Get("cursor"))
	if err != nil {
		return serverdb.Cursor{}, 0, hint.Misuse(err)
	}
	return from, limit, nil
}

// queryNumber returns a query parameter that must be from 1 to limit, or fallback if it is not given.
func queryNumber(r *http.Request, key string, fallback, limit int) (int, error) {
	text := r.URL.Query().Get(key)
	if text == "" {
		return fallback, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > limit {
		return 0, hint.Misuse(fmt.Errorf("%s must be a number from 1 to %d", key, limit))
	}
	return n, nil
}
