package compat

import (
	"archive/zip"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// repository is the top of the repository, as seen from this package.
const repository = "../../.."

var givenBinary = flag.String("tw", "", "test this binary, given by its absolute path, instead of building today's code")

// buildDir holds today's binary while the tests run.
var buildDir string

func TestMain(m *testing.M) {
	buildDir = twtest.Must(os.MkdirTemp("", "tw-compat"))
	defer os.RemoveAll(buildDir)
	m.Run()
}

// A release is the hash of a released commit.
type release string

func (r release) String() string { return string(r[:7]) }

// releases returns every release, oldest first.
func releases(t *testing.T) []release {
	var all []release
	for commit := range strings.FieldsSeq(twtest.Read(t, "testdata/releases.txt")) {
		all = append(all, release(commit))
	}
	return all
}

// forEachRelease runs test in parallel for each release, with the paths of its binary and of today's.
func forEachRelease(t *testing.T, test func(t *testing.T, old, current string)) {
	t.Parallel()
	for _, r := range releases(t) {
		t.Run(r.String(), func(t *testing.T) {
			t.Parallel()
			test(t, r.binary(t), currentBinary(t))
		})
	}
}

func currentBinary(t *testing.T) string {
	t.Helper()
	if *givenBinary != "" {
		return *givenBinary
	}
	path, err := buildCurrent()
	twtest.Check(t, err)
	return path
}

var buildCurrent = sync.OnceValues(func() (string, error) {
	// go test reuses a result until something that the test itself has read changes, so this reads every folder.
	err := filepath.WalkDir(repository, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && entry.Name() == ".git" {
			return fs.SkipDir
		}
		return err
	})
	if err != nil {
		return "", err
	}
	path := filepath.Join(buildDir, "tw")
	return path, build(repository, path)
})

// releaseBuilds keeps parallel tests from building the same release twice.
var releaseBuilds sync.Mutex

// binary returns the path of the release's binary, which it builds once for each Go version and keeps in the user's
// cache. Without the commit it skips the test, even in CI, since a tarball or a shallow clone is no fault.
func (r release) binary(t *testing.T) string {
	t.Helper()
	if err := run(repository, "git", "cat-file", "-e", string(r)+"^{commit}"); err != nil {
		t.Skipf("release %s cannot be built without git history: %v", r, err)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = buildDir
	}
	name := strings.Join([]string{string(r), runtime.Version(), runtime.GOOS, runtime.GOARCH}, "-")
	path := filepath.Join(cache, "tw-releases", name, "tw")

	releaseBuilds.Lock()
	defer releaseBuilds.Unlock()
	if _, err := os.Stat(path); err == nil {
		return path
	}
	// The rename keeps another test process from running half a binary.
	partial := fmt.Sprintf("%s.%d", path, os.Getpid())
	twtest.Check(t, build(r.checkOut(t), partial))
	twtest.Check(t, os.Rename(partial, path))
	return path
}

// checkOut returns a temporary folder with the release's source.
func (r release) checkOut(t *testing.T) string {
	archive := filepath.Join(t.TempDir(), "source.zip")
	twtest.Check(t, run(repository, "git", "archive", "--output", archive, string(r)))
	files, err := zip.OpenReader(archive)
	twtest.Check(t, err)
	defer files.Close()
	source := t.TempDir()
	twtest.Check(t, os.CopyFS(source, files))
	return source
}

// build compiles tw as make does, so that the two share the build cache.
func build(source, output string) error {
	return run(source, "go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", output, "./cmd/tw")
}

func run(dir, program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	output, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Errorf("%s %s: %w: %s", program, args[0], err, output)
	}
	return nil
}
