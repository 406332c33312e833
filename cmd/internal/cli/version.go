package cli

import (
	"cmp"
	"runtime"
	"runtime/debug"
)

// release is set by the linker when a release is built.
var release string

// version returns the release, or else what the go command knows of the module.
func version() string {
	module := ""
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
	}
	return cmp.Or(release, module, "(devel)") + " " + runtime.GOOS + "/" + runtime.GOARCH
}
