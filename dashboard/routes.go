package dashboard

import (
	"io"
	"net/http"
)

// A handler answers a request, or returns an error for the guard to answer with.
type handler func(http.ResponseWriter, *http.Request) error

// A route is one method and path. Unless it says otherwise, it needs a login and ends within requestTimeout.
type route struct {
	pattern string
	handle  handler

	// A public route needs no login.
	public bool
	// A streaming route lasts as long as its login does. It must write through a deadlineWriter.
	streaming bool
}

func (d *Dashboard) routes() []route {
	return []route{
		{pattern: "GET /healthz", handle: healthz, public: true},
		{pattern: "GET /login", handle: d.logIn, public: true},
		{pattern: "GET /signon", handle: d.signOn, public: true},
		{pattern: "POST /logout", handle: d.logOut},
		{pattern: "GET /assets/{file...}", handle: serveAsset},

		// These are the pages and their forms.
		{pattern: "GET /{$}", handle: d.showOverview},
		{pattern: "GET /users", handle: d.showUsers},
		{pattern: "GET /new-user", handle: d.showNewUser},
		{pattern: "POST /new-user", handle: d.submitNewUser},
		{pattern: "GET /users/{name}", handle: d.showUser},
		{pattern: "POST /users/{name}", handle: d.submitEditUser},
		{pattern: "POST /users", handle: d.submitAction},
		{pattern: "GET /bundles/{id}", handle: d.showHandover},
		{pattern: "GET /bundles/{id}/download", handle: d.downloadBundle},
		{pattern: "GET /leases", handle: d.showLeases},
		{pattern: "GET /new-lease", handle: d.showNewLease},
		{pattern: "POST /new-lease", handle: d.submitNewLease},
		{pattern: "POST /leases/{id}/extend", handle: d.submitExtendLease},
		{pattern: "POST /leases/{id}/revoke", handle: d.submitRevokeLease},
		{pattern: "GET /sessions", handle: d.showSessions},
		{pattern: "POST /sessions/{id}/disconnect", handle: d.submitDisconnect},
		{pattern: "GET /audit", handle: d.showAudit},
		{pattern: "GET /logs", handle: d.showLogs},
		{pattern: "GET /settings", handle: d.showSettings},
		{pattern: "POST /settings", handle: d.submitSettings},
		{pattern: "POST /services", handle: d.submitService},

		// These are for programs. openapi.yaml describes each route under /api.
		{pattern: "GET /metrics", handle: d.metricsHandler()},
		{pattern: "GET /api/v1/openapi.yaml", handle: serveOpenAPI},
		{pattern: "GET /api/v1/status", handle: asJSON(d.loadOverview)},
		{pattern: "GET /api/v1/throughput", handle: asJSON(d.apiThroughput)},
		{pattern: "GET /api/v1/users", handle: asJSON(d.listUsers)},
		{pattern: "POST /api/v1/users", handle: d.apiCreateUser},
		{pattern: "GET /api/v1/users/{name}", handle: asJSON(d.apiGetUser)},
		{pattern: "PATCH /api/v1/users/{name}", handle: asJSON(d.apiEditUser)},
		{pattern: "DELETE /api/v1/users/{name}", handle: asJSON(d.apiAction(revoke))},
		{pattern: "POST /api/v1/users/{name}/suspend", handle: asJSON(d.apiAction(suspend))},
		{pattern: "POST /api/v1/users/{name}/resume", handle: asJSON(d.apiAction(resume))},
		{pattern: "POST /api/v1/users/{name}/rotate", handle: asJSON(d.apiRotateUser)},
		{pattern: "POST /api/v1/batch", handle: asJSON(d.apiBatch)},
		{pattern: "GET /api/v1/leases", handle: asJSON(d.listLeases)},
		{pattern: "POST /api/v1/leases", handle: d.apiCreateLease},
		{pattern: "GET /api/v1/leases/{id}", handle: asJSON(d.apiGetLease)},
		{pattern: "PATCH /api/v1/leases/{id}", handle: asJSON(d.apiExtendLease)},
		{pattern: "DELETE /api/v1/leases/{id}", handle: asJSON(d.apiRevokeLease)},
		{pattern: "POST /api/v1/notices", handle: asJSON(d.apiNotify)},
		{pattern: "GET /api/v1/sessions", handle: asJSON(d.listSessions)},
		{pattern: "DELETE /api/v1/sessions/{id}", handle: asJSON(d.apiDisconnect)},
		{pattern: "GET /api/v1/past-sessions", handle: asJSON(d.listPastSessions)},
		{pattern: "GET /api/v1/audit", handle: asJSON(d.listEvents)},
		{pattern: "GET /api/v1/audit/export", handle: d.apiExportEvents, streaming: true},
		{pattern: "GET /api/v1/events", handle: d.apiStreamEvents, streaming: true},
		{pattern: "GET /api/v1/log", handle: d.apiStreamLog, streaming: true},
		{pattern: "GET /api/v1/settings", handle: asJSON(d.apiListSettings)},
		{pattern: "PATCH /api/v1/settings", handle: asJSON(d.apiChangeSettings)},
		{pattern: "GET /api/v1/services", handle: asJSON(d.apiListServices)},
		{pattern: "PUT /api/v1/services/{name}", handle: asJSON(d.apiPutService)},
		{pattern: "DELETE /api/v1/services/{name}", handle: asJSON(d.apiDeleteService)},
	}
}

func healthz(w http.ResponseWriter, _ *http.Request) error {
	_, err := io.WriteString(w, "ok")
	return err
}
