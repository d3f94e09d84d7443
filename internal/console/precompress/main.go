// Command precompress writes a Brotli copy of each NAME.gz below a folder, and the SHA-256 of its content as
// NAME.sha256. Both take too long for a relay to do.
//
// The copy's name has a part of the content's hash, as the console's versioned names do. So an outdated copy is never
// served, and one that is up to date is not made again.
package main

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/andybalholm/brotli"
)

// windowBits is the most that browsers take.
const windowBits = 24

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: precompress FOLDER")
	}
	if err := run(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func run(folder string) error {
	byExtension := make(map[string][]string)
	err := filepath.WalkDir(folder, func(name string, _ fs.DirEntry, err error) error {
		byExtension[filepath.Ext(name)] = append(byExtension[filepath.Ext(name)], name)
		return err
	})
	if err != nil {
		return err
	}
	var current []string
	for _, name := range byExtension[".gz"] {
		copyName, err := writeCopy(name)
		if err != nil {
			return fmt.Errorf("compress %s: %w", name, err)
		}
		current = append(current, copyName)
	}
	for _, name := range byExtension[".br"] {
		if slices.Contains(current, name) {
			continue
		}
		if err := os.Remove(name); err != nil {
			return err
		}
	}
	return nil
}

// writeCopy returns the name of the copy.
func writeCopy(gzipName string) (string, error) {
	content, err := readGzipped(gzipName)
	if err != nil {
		return "", err
	}
	name := strings.TrimSuffix(gzipName, ".gz")
	extension := filepath.Ext(name)
	sum := sha256.Sum256(content)
	if err := writeSource(name+".sha256", fmt.Appendf(nil, "%x\n", sum)); err != nil {
		return "", err
	}
	name = fmt.Sprintf("%s.%x%s.br", strings.TrimSuffix(name, extension), sum[:8], extension)
	if _, err := os.Stat(name); err == nil {
		return name, nil
	}

	var compressed bytes.Buffer
	w := brotli.NewWriterOptions(&compressed, brotli.WriterOptions{Quality: brotli.BestCompression, LGWin: windowBits})
	if _, err := w.Write(content); err != nil {
		return "", err
	}
	if err := w.Close(); err != nil {
		return "", err
	}
	return name, writeSource(name, compressed.Bytes())
}

func writeSource(name string, content []byte) error {
	return os.WriteFile(name, content, 0o644) //nolint:gosec // It is a source file.
}

func readGzipped(name string) ([]byte, error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	r, err := gzip.NewReader(f)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}
