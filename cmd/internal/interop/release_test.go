package interop

import (
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
)

// TestARelease runs with AVSYNC_LONG, as it builds everything again.
func TestARelease(t *testing.T) {
	if os.Getenv("AVSYNC_LONG") == "" {
		t.Skip("set AVSYNC_LONG=1")
	}
	r := soleRig(t, "dpkg-deb", "tar", "sha256sum")
	build := exec.Command("go", "run", "./packaging", "1.2.3", "--out", r.dir, "--target", "linux/"+runtime.GOARCH)
	build.Dir = "../../.."
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	archive, deb := "avsync_1.2.3_linux_"+runtime.GOARCH, "avsync_1.2.3_"+runtime.GOARCH+".deb"
	r.run("sha256sum --check SHA256SUMS")
	r.run("tar xf " + archive + ".tar.gz")
	r.run("dpkg-deb --raw-extract " + deb + " root")
	if unit := string(r.read("root/usr/lib/systemd/system/avsync-relay.service")); !strings.Contains(unit, "User=avsync") || r.run("dpkg-deb --field "+deb+" Version") != "1.2.3\n" {
		t.Errorf("the package has another version, or this unit: %s", unit)
	}
	if text := string(r.read("root/usr/share/doc/avsync/copyright")); !strings.Contains(text, "The avsync authors") || !strings.Contains(text, "github.com/pion/rtp v") {
		t.Errorf("the copyright file lacks our licence or pion's: %.500s", text)
	}
	r.run("sh -n root/DEBIAN/postrm")
	for _, bin := range []string{"./" + archive, "./root/usr/bin"} {
		for _, name := range []string{"send", "recv", "relay", "bench"} {
			if got := r.run(bin + "/avsync-" + name + " --version"); !strings.HasPrefix(got, "avsync-"+name+" v1.2.3 ") {
				t.Errorf("the version is %q", got)
			}
		}
		if got := r.run(bin + "/avsync-recv --demo --mute --duration 4s"); !strings.Contains(got, "at playout") {
			t.Errorf("the demo printed %s", got)
		}
	}
}
