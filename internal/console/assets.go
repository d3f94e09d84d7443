package console

import (
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"
)

//go:embed page
var embedded embed.FS

// libraries has the file of each module that the page imports by a package's name.
var libraries = map[string]string{
	"client-zip":             "./vendor/client-zip.js",
	"@xterm/xterm":           "./vendor/xterm.js",
	"@xterm/addon-fit":       "./vendor/addon-fit.js",
	"@xterm/addon-search":    "./vendor/addon-search.js",
	"@xterm/addon-unicode11": "./vendor/addon-unicode11.js",
	"@xterm/addon-web-links": "./vendor/addon-web-links.js",
}

// connectSources lists the HTML documents, and what each may connect to. The console needs WebSockets to a server's other
// relays, and the sign-on document needs the identity provider.
var connectSources = map[string]string{
	"index.html":  "'self' wss:",
	"signon.html": "https: http://127.0.0.1:* http://localhost:*",
}

// assets returns the files of the page by their path below [Path]. Each but the HTML documents is there under its
// versioned name too. Callers must not change the map.
var assets = sync.OnceValue(loadAssets)

func loadAssets() map[string]*asset {
	files := readEmbedded()
	imports := importMap(files)
	served := make(map[string]*asset)
	for name, file := range files {
		sources, isDocument := connectSources[name]
		if isDocument {
			text := fillIn(string(file.bodies[identity]()), files, imports)
			file = newAsset(name, func() []byte { return []byte(text) })
			file.policy = securityPolicy(integrityOf(sha256.Sum256(imports)), sources)
		} else {
			served[file.versionedName] = file
		}
		served[name] = file
	}
	return served
}

// readEmbedded returns the files of the page. A large one is stored as NAME.gz, and served as NAME too. Beside it are
// NAME.sha256 and its versioned name with .br, which the program in the folder precompress writes.
func readEmbedded() map[string]*asset {
	files := make(map[string]*asset)
	// Reading embedded files cannot fail.
	_ = fs.WalkDir(embedded, "page", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || path.Ext(name) == ".br" || path.Ext(name) == ".sha256" {
			return err
		}
		name = strings.TrimPrefix(name, "page/")
		read := func() []byte { return readFile(name) }
		files[name] = newAsset(name, read)
		if plainName, ok := strings.CutSuffix(name, ".gz"); ok {
			files[name].bodies = map[string]func() []byte{identity: sync.OnceValue(read)}
			files[plainName] = gzippedAsset(plainName, files[name].bodies[identity])
		}
		return nil
	})
	return files
}

func gzippedAsset(name string, gzipped func() []byte) *asset {
	var sum [sha256.Size]byte
	stored, _ := hex.DecodeString(strings.TrimSpace(string(readFile(name + ".sha256")))) // A wrong one fails the package's tests.
	copy(sum[:], stored)
	file := newAssetWithSum(name, func() []byte { return gunzip(gzipped()) }, sum)
	file.bodies[gzipCoding] = gzipped
	brotliName := file.versionedName + ".br"
	if _, err := fs.Stat(embedded, "page/"+brotliName); err == nil {
		file.bodies[brotliCoding] = sync.OnceValue(func() []byte { return readFile(brotliName) })
	}
	return file
}

// readFile returns a file of the page, or nil if there is none.
func readFile(name string) []byte {
	content, _ := embedded.ReadFile("page/" + name)
	return content
}

// fillIn completes an HTML document. Where it has "NAME" integrity="{{NAME}}", it gets that file's versioned name and hash.
// {{imports}} becomes the import map, and {{preload NAME}} a link for each module that the module NAME needs at once.
func fillIn(document string, files map[string]*asset, imports []byte) string {
	replacements := []string{"{{imports}}", string(imports)}
	for name, file := range files {
		replacements = append(replacements, fmt.Sprintf(`%q integrity="{{%s}}"`, name, name), reference(file))
		if placeholder := "{{preload " + name + "}}"; strings.Contains(document, placeholder) {
			var links []string
			for _, module := range modulesOf(name, files)[1:] {
				links = append(links, `<link rel="modulepreload" href=`+reference(files[module])+">")
			}
			replacements = append(replacements, placeholder, strings.Join(links, "\n\t"))
		}
	}
	return strings.NewReplacer(replacements...).Replace(document)
}

// reference returns the value of an href or src attribute, followed by an integrity attribute.
func reference(file *asset) string {
	return fmt.Sprintf("%q integrity=%q", file.versionedName, file.integrity)
}

// staticImport matches an import or a re-export as the formatter writes it, and not import(), which loads on demand.
var staticImport = regexp.MustCompile(`(?m)^(?:import |(?:import|export) [^";(]* from )"([^"]+)";`)

// modulesOf returns a module, followed by all that it imports statically. It does not look inside libraries.
func modulesOf(entry string, files map[string]*asset) []string {
	modules := []string{entry}
	for i := 0; i < len(modules); i++ {
		importer := modules[i]
		if strings.HasPrefix(importer, "vendor/") {
			continue
		}
		for _, match := range staticImport.FindAllSubmatch(files[importer].bodies[identity](), -1) {
			name := path.Join(path.Dir(importer), string(match[1]))
			if library, ok := libraries[string(match[1])]; ok {
				name = path.Clean(library)
			}
			if files[name] != nil && !slices.Contains(modules, name) {
				modules = append(modules, name)
			}
		}
	}
	return modules
}

// importMap returns the JSON that leads the browser from each file's name to its versioned name, and says which hash that
// must have. page/assets.js reads it too.
func importMap(files map[string]*asset) []byte {
	imports := make(map[string]string)
	hashes := make(map[string]string)
	for name, file := range files {
		if slices.Contains([]string{".html", ".gz", ".LICENSE"}, path.Ext(name)) {
			continue
		}
		imports["./"+name] = "./" + file.versionedName
		hashes["./"+file.versionedName] = file.integrity
	}
	for library, name := range libraries {
		imports[library] = imports[name]
	}
	// Encoding maps of strings cannot fail.
	text, _ := json.Marshal(map[string]map[string]string{"imports": imports, "integrity": hashes})
	return text
}

// securityPolicy returns a Content-Security-Policy under which the import map is the only inline script.
func securityPolicy(importMapHash, connectTo string) string {
	directives := []string{
		"default-src 'none'",
		"script-src 'self' 'wasm-unsafe-eval' '" + importMapHash + "'",
		// xterm.js writes style elements and attributes. With nowhere to fetch from, a style can leak nothing.
		"style-src 'self' 'unsafe-inline'",
		"img-src data:",
		"connect-src " + connectTo,
		"form-action 'none'",
		"base-uri 'none'",
		"frame-ancestors 'none'",
	}
	return strings.Join(directives, "; ")
}
