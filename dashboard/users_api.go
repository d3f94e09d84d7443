package dashboard

import (
	"errors"
	"io"
	"net/http"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/request"
)

func (d *Dashboard) apiUser(r *http.Request) (access.User, error) {
	return d.access.Access.User(r.Context(), r.PathValue("name"))
}

func (d *Dashboard) apiCreateUser(w http.ResponseWriter, r *http.Request) error {
	in, err := readJSON[request.Request](r)
	if err != nil {
		return err
	}
	h, err := d.createUser(r.Context(), in)
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusCreated, h)
}

func (d *Dashboard) apiEditUser(r *http.Request) (access.Outcome, error) {
	fields, err := readJSON[request.Rights](r)
	if err != nil {
		return access.Outcome{}, err
	}
	return d.editUser(r.Context(), r.PathValue("name"), fields)
}

func (d *Dashboard) apiRotateUser(r *http.Request) (handover, error) {
	fields, err := readJSON[request.Credential](r)
	if err != nil && !errors.Is(err, io.EOF) { // the body may be left out
		return handover{}, err
	}
	return d.rotateUser(r.Context(), r.PathValue("name"), fields)
}

func (d *Dashboard) apiAction(a action) func(*http.Request) (access.Outcome, error) {
	return func(r *http.Request) (access.Outcome, error) {
		return actions[a].do(d.access.Access, r.Context(), r.PathValue("name"))
	}
}

func (d *Dashboard) apiBatch(r *http.Request) (results scroll[batchResult], _ error) {
	b, err := readJSON[batch](r)
	if err == nil {
		results.Items, err = d.runBatch(r.Context(), b)
	}
	return results, err
}
