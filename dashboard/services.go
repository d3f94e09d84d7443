package dashboard

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/access/settings"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func (d *Dashboard) services() []settings.Offer {
	named, list := d.access.Settings.Get().Services, []settings.Offer{}
	for _, name := range slices.Sorted(maps.Keys(named)) {
		list = append(list, settings.Offer{Target: named[name].Target, Name: name})
	}
	return list
}

func (d *Dashboard) putService(ctx context.Context, name, dest string) error {
	var service target.Service
	if err := service.UnmarshalText([]byte(dest)); err != nil {
		return hint.Misuse(hint.Wrap(err, "write PORT or HOST:PORT"))
	}
	return d.access.Settings.SaveService(ctx, name, service)
}

func (d *Dashboard) deleteService(ctx context.Context, name string) error {
	if _, ok := d.access.Settings.Get().Services[name]; !ok {
		return statusError{http.StatusNotFound, errors.New("there is no such service")}
	}
	return d.access.Settings.RemoveService(ctx, name)
}

func (d *Dashboard) listServices(*http.Request) (scroll[settings.Offer], error) {
	return scroll[settings.Offer]{Items: d.services()}, nil
}

func (d *Dashboard) apiPutService(r *http.Request) (scroll[settings.Offer], error) {
	body, err := readJSON[struct{ Target json.RawMessage }](r)
	if err == nil {
		err = d.putService(r.Context(), r.PathValue("name"), textOf(body.Target))
	}
	return scroll[settings.Offer]{Items: d.services()}, err
}

func (d *Dashboard) apiDeleteService(r *http.Request) (scroll[settings.Offer], error) {
	err := d.deleteService(r.Context(), r.PathValue("name"))
	return scroll[settings.Offer]{Items: d.services()}, err
}

func (d *Dashboard) submitService(w http.ResponseWriter, r *http.Request) error {
	if err := readForm(r); err != nil {
		return err
	}
	if name := r.PostForm.Get("remove"); name != "" {
		return conclude(w, r, "/settings", notice{Text: "Removed the name " + name + ".", Hint: "Users who have that port keep it."}, d.deleteService(r.Context(), name))
	}
	name := strings.ToLower(strings.TrimSpace(r.PostForm.Get("name")))
	return conclude(w, r, "/settings", notice{Text: "Saved service " + name + "."}, d.putService(r.Context(), name, r.PostForm.Get("target")))
}
