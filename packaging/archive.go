package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"io/fs"
	"path"
	"time"
)

// stamp is the time of every file, so that the same source gives the same archives.
// They are made in memory, where writing cannot fail.
var stamp = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

func tarOf(files []file) []byte {
	var out bytes.Buffer
	compressed := gzip.NewWriter(&out)
	w, made := tar.NewWriter(compressed), map[string]bool{".": true}
	var addFolder func(string)
	addFolder = func(name string) {
		if !made[name] {
			made[name] = true
			addFolder(path.Dir(name))
			_ = w.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: "./" + name + "/", Mode: 0o755, ModTime: stamp, Format: tar.FormatGNU})
		}
	}
	for _, f := range files {
		addFolder(path.Dir(f.name))
		_ = w.WriteHeader(&tar.Header{Name: "./" + f.name, Mode: f.mode, Size: int64(len(f.data)), ModTime: stamp, Format: tar.FormatGNU})
		_, _ = w.Write(f.data)
	}
	_, _ = w.Close(), compressed.Close()
	return out.Bytes()
}

func zipOf(files []file) []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, f := range files {
		header := &zip.FileHeader{Name: f.name, Method: zip.Deflate, Modified: stamp}
		header.SetMode(fs.FileMode(f.mode))
		body, _ := w.CreateHeader(header)
		_, _ = body.Write(f.data)
	}
	_ = w.Close()
	return out.Bytes()
}
