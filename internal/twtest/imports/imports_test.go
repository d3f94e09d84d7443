package imports

import (
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

const module = "github.com/tw-tunnel/tw"

// patterns name packages as the go command does: "./" stands for the module, and "/..." adds all that is below.
type patterns []string

var (
	xray      = patterns{"github.com/xtls/..."}
	websocket = patterns{"github.com/coder/websocket/...", "github.com/gorilla/websocket/..."}
	oidc      = patterns{"github.com/coreos/go-oidc/...", "github.com/go-jose/...", "github.com/zitadel/...", "golang.org/x/oauth2/..."}
	fileTools = patterns{"github.com/fsnotify/...", "github.com/gofrs/flock/..."}
)

// A rule forbids some packages to depend on others. It does not apply to their tests.
type rule struct {
	name        string
	packages    patterns
	exempt      patterns // of packages
	neverImport patterns // directly
	neverLink   patterns // directly, or through any other package
	allowed     patterns // in spite of neverImport and neverLink
}

var rules = []rule{
	{
		name:      "relay needs no other role",
		packages:  patterns{"./relay/..."},
		neverLink: patterns{"./serve/...", "./client/..."},
	},
	{
		name:      "serve needs no other role",
		packages:  patterns{"./serve/..."},
		neverLink: patterns{"./relay/...", "./client/..."},
	},
	{
		name:      "client needs no other role",
		packages:  patterns{"./client/..."},
		neverLink: patterns{"./relay/...", "./serve/..."},
	},
	{
		name:        "internal packages do not import back",
		packages:    patterns{"./internal/..."},
		exempt:      patterns{"./internal/twtest/..."},
		neverImport: patterns{"./..."},
		allowed:     patterns{"./internal/...", "./authkeys"},
	},
	{
		name:      "authkeys is only a parser",
		packages:  patterns{"./authkeys"},
		neverLink: slices.Concat(xray, fileTools),
	},
	{
		name:      "the database speaks no protocol",
		packages:  patterns{"./internal/state/serverdb"},
		neverLink: slices.Concat(xray, websocket, oidc),
	},
	{
		name:        "the core of rights is handed what it needs",
		packages:    patterns{"./internal/access"},
		neverImport: patterns{"./internal/ipc/...", "./internal/config/..."},
		neverLink:   xray,
	},
	{
		name:        "text and target are leaves",
		packages:    patterns{"./internal/text/...", "./internal/target"},
		neverImport: patterns{"./..."},
		allowed:     patterns{"./internal/text/...", "./internal/target"},
	},
	{
		name:        "only tests import twtest",
		packages:    patterns{"./..."},
		exempt:      patterns{"./internal/twtest/..."},
		neverImport: patterns{"./internal/twtest/..."},
	},
}

func TestImportRules(t *testing.T) {
	packages := listPackages(t)
	for _, r := range rules {
		t.Run(r.name, func(t *testing.T) {
			applied := false
			for path, p := range packages {
				if !r.packages.match(path) || r.exempt.match(path) {
					continue
				}
				applied = true
				if found := r.violations(r.neverImport, p.Imports); len(found) > 0 {
					t.Errorf("%s imports %s", path, strings.Join(found, ", "))
				}
				if found := r.violations(r.neverLink, p.Deps); len(found) > 0 {
					t.Errorf("%s links %s, through one of its imports: %s", path, found[0], p.importsLinking(found[0], packages))
				}
			}
			if !applied {
				t.Errorf("no package matches %v; if it has moved, move the rule with it", r.packages)
			}
		})
	}
}

// violations returns the paths that are forbidden, and that the rule does not allow.
func (r rule) violations(forbidden patterns, paths []string) []string {
	var found []string
	for _, path := range paths {
		if forbidden.match(path) && !r.allowed.match(path) && !slices.Contains(found, path) {
			found = append(found, path)
		}
	}
	return found
}

func (ps patterns) match(path string) bool {
	return slices.ContainsFunc(ps, func(pattern string) bool {
		if inModule, ok := strings.CutPrefix(pattern, "./"); ok {
			pattern = module + "/" + inModule
		}
		parent, withChildren := strings.CutSuffix(pattern, "/...")
		return path == parent || withChildren && strings.HasPrefix(path, parent+"/")
	})
}

// A listedPackage is a package as go list describes it.
type listedPackage struct {
	ImportPath string
	Imports    []string
	Deps       []string
}

// importsLinking names the imports of p that bring in dependency.
func (p listedPackage) importsLinking(dependency string, packages map[string]listedPackage) string {
	var found []string
	for _, path := range p.Imports {
		if path == dependency || slices.Contains(packages[path].Deps, dependency) {
			found = append(found, path)
		}
	}
	slices.Sort(found)
	return strings.Join(slices.Compact(found), ", ")
}

// listPackages returns the module's packages and their dependencies by path, with their imports on every system.
func listPackages(t *testing.T) map[string]listedPackage {
	root := twtest.Root(t)
	// go test reuses a result until something that the test itself has read changes, so this reads every folder.
	twtest.Check(t, filepath.WalkDir(root, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && entry.Name() == ".git" {
			return fs.SkipDir
		}
		return err
	}))

	packages := make(map[string]listedPackage)
	for _, system := range []string{"linux/amd64", "darwin/arm64", "windows/amd64", "js/wasm"} {
		goos, goarch, _ := strings.Cut(system, "/")
		// Most packages do not build for js, and -e lists them all the same.
		cmd := exec.Command("go", "list", "-e", "-deps", "-json=ImportPath,Imports,Deps", "./...")
		cmd.Dir = root
		cmd.Env = append(os.Environ(), "GOOS="+goos, "GOARCH="+goarch)
		listing := json.NewDecoder(strings.NewReader(twtest.Start(t, cmd).Expect(0)))
		for listing.More() {
			var p listedPackage
			twtest.Check(t, listing.Decode(&p))
			earlier := packages[p.ImportPath]
			p.Imports = append(p.Imports, earlier.Imports...)
			p.Deps = append(p.Deps, earlier.Deps...)
			packages[p.ImportPath] = p
		}
	}
	return packages
}
