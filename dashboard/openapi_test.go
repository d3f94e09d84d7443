package dashboard

import (
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// openAPISpec is the part of openapi.yaml that is compared with the code.
type openAPISpec struct {
	Paths      map[string]map[string]yaml.Node
	Components map[string]map[string]struct{ Properties map[string]yaml.Node }
}

// routePatterns returns the pattern of each operation, followed by its scope.
func (spec openAPISpec) routePatterns(t *testing.T) []string {
	var patterns []string
	for path, methods := range spec.Paths {
		for method, node := range methods {
			if method == "parameters" {
				continue
			}
			var operation struct {
				Scope string `yaml:"x-scope"`
			}
			twtest.Check(t, node.Decode(&operation))
			patterns = append(patterns, strings.ToUpper(method)+" "+path+" "+operation.Scope)
		}
	}
	return patterns
}

// jsonKeys returns the keys that a struct has in JSON, with those of the structs that it embeds.
func jsonKeys(structType reflect.Type) []string {
	var keys []string
	for field := range structType.Fields() {
		key, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if field.Anonymous && key == "" {
			keys = append(keys, jsonKeys(field.Type)...)
		} else if key != "-" {
			keys = append(keys, key)
		}
	}
	return keys
}

// expectSame checks that two lists are the same but for their order.
func expectSame(t *testing.T, what string, described, actual []string) {
	t.Helper()
	slices.Sort(described)
	slices.Sort(actual)
	if !slices.Equal(described, actual) {
		t.Errorf("%s:\ndescribed %v\nactual    %v", what, described, actual)
	}
}

func TestOpenAPIMatchesTheRoutes(t *testing.T) {
	text := twtest.Must(files.ReadFile("openapi.yaml"))
	var spec openAPISpec
	twtest.Check(t, yaml.Unmarshal(text, &spec))

	var served []string
	for _, rt := range new(Dashboard).routes() {
		if strings.Contains(rt.pattern, " /api/") {
			served = append(served, rt.pattern+" "+string(rt.scope))
		}
	}
	expectSame(t, "routes", spec.routePatterns(t), served)

	schemas := map[string]reflect.Type{
		"User":         reflect.TypeFor[access.User](),
		"Outcome":      reflect.TypeFor[access.Outcome](),
		"Session":      reflect.TypeFor[ipc.Session](),
		"PastSession":  reflect.TypeFor[audit.Session](),
		"Event":        reflect.TypeFor[audit.Event](),
		"Rights":       reflect.TypeFor[request.Rights](),
		"Proof":        reflect.TypeFor[request.Credential](),
		"Token":        reflect.TypeFor[serverdb.Token](),
		"Page":         reflect.TypeFor[pagination](),
		"NewLease":     reflect.TypeFor[newLease](),
		"LeaseOutcome": reflect.TypeFor[lease.Outcome](),
		"Connect":      reflect.TypeFor[lease.Connect](),
	}
	for name, structType := range schemas {
		properties := slices.Collect(maps.Keys(spec.Components["schemas"][name].Properties))
		expectSame(t, name, properties, jsonKeys(structType))
	}

	reference := regexp.MustCompile(`#/components/(\w+)/(\w+)`)
	for _, match := range reference.FindAllStringSubmatch(string(text), -1) {
		if _, ok := spec.Components[match[1]][match[2]]; !ok {
			t.Errorf("%s leads nowhere", match[0])
		}
	}
}
