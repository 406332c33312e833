package main

import (
	"embed"
	"fmt"
	"slices"
	"strings"
)

//go:embed debian
var debian embed.FS

// debOf returns a Debian package, which is an ar archive of two tar files (deb(5)).
func debOf(release, arch string, programs, manual []file) file {
	part := func(name, as string, mode int64) file {
		data, _ := debian.ReadFile("debian/" + name)
		return file{as, mode, data}
	}
	contents := slices.Concat(under("usr/bin", programs...), under("usr/share/doc/avsync", manual...), []file{
		part("avsync-relay.service", "usr/lib/systemd/system/avsync-relay.service", 0o644),
		part("default", "etc/default/avsync-relay", 0o644),
	})
	size := 0
	for _, f := range contents {
		size += len(f.data)/1024 + 1
	}
	// A tilde sorts a candidate before its release.
	version, control := strings.Replace(release, "-", "~", 1), part("control", "control", 0o644)
	control.data = fmt.Appendf(nil, "Package: avsync\nVersion: %s\nArchitecture: %s\nInstalled-Size: %d\n%s", version, arch, size, control.data)
	controls := []file{control, {"conffiles", 0o644, []byte("/etc/default/avsync-relay\n")}}
	for _, script := range []string{"postinst", "prerm", "postrm"} {
		controls = append(controls, part(script, script, 0o755))
	}

	ar := []byte("!<arch>\n")
	for _, f := range []file{{name: "debian-binary", data: []byte("2.0\n")}, {name: "control.tar.gz", data: tarOf(controls)}, {name: "data.tar.gz", data: tarOf(contents)}} {
		ar = append(fmt.Appendf(ar, "%-16s%-12d%-6d%-6d%-8o%-10d`\n", f.name, stamp.Unix(), 0, 0, 0o100644, len(f.data)), f.data...)
		if len(f.data)%2 == 1 {
			ar = append(ar, '\n')
		}
	}
	return file{name: fmt.Sprintf("avsync_%s_%s.deb", version, arch), data: ar}
}
