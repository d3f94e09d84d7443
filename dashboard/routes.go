package dashboard

import (
	"embed"
	"io"
	"net/http"
)

//go:embed assets openapi.yaml
var files embed.FS

// A route is one method and path. The zero options are the strictest.
type route struct {
	pattern string
	handle  func(http.ResponseWriter, *http.Request) error
	options routeOptions
}

type routeOptions uint8

const (
	open routeOptions = 1 << iota // needs no login
	long                          // lasts as long as its login, and sets its own write deadlines
)

func (d *Dashboard) routes() []route {
	return []route{
		{"GET /healthz", healthz, open},
		{"GET /login", d.logIn, open},
		{"GET /signon", d.signOn, open},
		{"POST /logout", d.logOut, 0},
		{"GET /assets/{file...}", asset, 0},

		{"GET /{$}", d.showOverview, 0},
		{"GET /users", d.showUsers, 0},
		{"GET /new-user", d.showNewUser, 0},
		{"POST /new-user", d.submitNewUser, 0},
		{"GET /users/{name}", d.showUser, 0},
		{"POST /users/{name}", d.submitUser, 0},
		{"POST /users", d.submitAction, 0},
		{"GET /bundles/{id}", d.showHandover, 0},
		{"GET /bundles/{id}/download", d.downloadBundle, 0},
		{"GET /leases", d.showLeases, 0},
		{"GET /new-lease", d.showNewLease, 0},
		{"POST /new-lease", d.submitNewLease, 0},
		{"POST /leases/{id}/extend", d.submitExtendLease, 0},
		{"POST /leases/{id}/revoke", d.submitRevokeLease, 0},
		{"GET /sessions", d.showSessions, 0},
		{"POST /sessions/{id}/disconnect", d.submitDisconnect, 0},
		{"GET /audit", d.showAudit, 0},
		{"GET /logs", d.showLogs, 0},
		{"GET /settings", d.showSettings, 0},
		{"POST /settings", d.submitSettings, 0},
		{"POST /services", d.submitService, 0},

		{"GET /metrics", d.metrics(), 0},
		{"GET /api/v1/openapi.yaml", openAPI, 0},
		{"GET /api/v1/status", answer(d.overview), 0},
		{"GET /api/v1/throughput", answer(d.throughput), 0},
		{"GET /api/v1/users", answer(d.findUsers), 0},
		{"POST /api/v1/users", d.apiCreateUser, 0},
		{"GET /api/v1/users/{name}", answer(d.apiUser), 0},
		{"PATCH /api/v1/users/{name}", answer(d.apiEditUser), 0},
		{"DELETE /api/v1/users/{name}", answer(d.apiAction(revoke)), 0},
		{"POST /api/v1/users/{name}/suspend", answer(d.apiAction(suspend)), 0},
		{"POST /api/v1/users/{name}/resume", answer(d.apiAction(resume)), 0},
		{"POST /api/v1/users/{name}/rotate", answer(d.apiRotateUser), 0},
		{"POST /api/v1/batch", answer(d.apiBatch), 0},
		{"GET /api/v1/leases", answer(d.findLeases), 0},
		{"POST /api/v1/leases", d.apiCreateLease, 0},
		{"GET /api/v1/leases/{id}", answer(d.apiLease), 0},
		{"PATCH /api/v1/leases/{id}", answer(d.apiExtendLease), 0},
		{"DELETE /api/v1/leases/{id}", answer(d.apiRevokeLease), 0},
		{"POST /api/v1/notices", answer(d.apiNotify), 0},
		{"GET /api/v1/sessions", answer(d.findSessions), 0},
		{"DELETE /api/v1/sessions/{id}", answer(d.apiDisconnect), 0},
		{"GET /api/v1/past-sessions", answer(d.findPastSessions), 0},
		{"GET /api/v1/audit", answer(d.findEvents), 0},
		{"GET /api/v1/audit/export", d.exportEvents, long},
		{"GET /api/v1/events", d.streamEvents, long},
		{"GET /api/v1/log", d.streamLog, long},
		{"GET /api/v1/settings", answer(d.listSettings), 0},
		{"PATCH /api/v1/settings", answer(d.apiChangeSettings), 0},
		{"GET /api/v1/services", answer(d.listServices), 0},
		{"PUT /api/v1/services/{name}", answer(d.apiPutService), 0},
		{"DELETE /api/v1/services/{name}", answer(d.apiDeleteService), 0},
	}
}

func healthz(w http.ResponseWriter, _ *http.Request) error {
	_, err := io.WriteString(w, "ok")
	return err
}

func asset(w http.ResponseWriter, r *http.Request) error {
	name := "assets/" + r.PathValue("file")
	if _, err := files.ReadFile(name); err != nil {
		return errNoPage
	}
	http.ServeFileFS(w, r, files, name)
	return nil
}

func openAPI(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Content-Type", "application/yaml")
	http.ServeFileFS(w, r, files, "openapi.yaml")
	return nil
}
