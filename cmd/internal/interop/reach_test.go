package interop

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/pion/turn/v2"

	"github.com/avsync/avsync/internal/testenv"
)

// publicAddress is the one in the recipes.
const publicAddress = "203.0.113.7"

// recipe returns the manual's first block of code that has some text.
func (r rig) recipe(text string) string {
	r.Helper()
	manual, err := os.ReadFile("../../../docs/recipes.md")
	for _, block := range regexp.MustCompile("(?s)```\\w*\n(.*?)```").FindAllStringSubmatch(string(manual), -1) {
		if strings.Contains(block[1], text) {
			return block[1]
		}
	}
	r.Fatalf("no recipe has %q: %v", text, err)
	return ""
}

// serveRecipe runs the recipe's receiver that has some text, on the demo, and returns the link that it prints.
func (n namespace) serveRecipe(text, more string) string {
	n.Helper()
	command := strings.Replace(regexp.MustCompile(`avsync-recv .*`).FindString(n.recipe(text)), "talk.sdp", "--demo --mute", 1)
	return regexp.MustCompile(`http\S+`).FindString(n.start(n.in("%s %s", command, more)).await("?token=").printed())
}

// outside returns a host at publicAddress, which is this one's way to everywhere.
func (r rig) outside() namespace {
	r.Helper()
	here, far := namespace{r, os.Getpid()}, r.namespace()
	here.cable(far, "wan", 0, 1500)
	r.Cleanup(func() { _ = exec.Command("ip", "link", "del", "wan").Run() }) // at once, for the next test
	// Chromium gives up a request if an address or a link changes meanwhile.
	r.write("settle", "echo 1 > /proc/sys/net/ipv6/conf/wan/disable_ipv6")
	r.run("sh settle")
	r.until("the link is up", func() bool { return strings.Contains(r.run("ip link show wan"), "state UP") })
	r.run("ip addr add 203.0.113.1/24 dev wan")
	r.run(far.in("ip addr add %s/24 dev wan", publicAddress))
	r.run("ip route add default via " + publicAddress)
	return far
}

// behindNAT returns a router with the recipe's rules, and the host at 10.0.1.2 behind it.
func (r rig) behindNAT() (router, host namespace) {
	r.Helper()
	testenv.Need(r, "nft")
	router, host = r.outside(), r.namespace()
	router.cable(host, "lan", 1, 1500)
	r.run(host.in("ip route add default via 10.0.1.1"))
	r.write("forward", "echo 1 > /proc/sys/net/ipv4/ip_forward")
	r.run(router.in("sh forward"))
	const private = "table ip private { chain through { type filter hook forward priority filter; iifname wan ct state new ct status & dnat == 0 drop; }; }\n"
	r.write("nat.nft", r.recipe("dnat to")+private)
	r.run(router.in("nft -f nat.nft"))
	return router, host
}

func TestBrowserPlaysThroughAProxy(t *testing.T) {
	r := browserRig(t)
	testenv.Need(t, "nginx", "openssl")
	host := r.outside()
	r.run("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=av.example.com -keyout av.key -out av.crt")
	conf := "user root; daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {} http { access_log off;\n"
	for _, use := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		conf += use + "_temp_path temp;\n"
	}
	r.write("nginx.conf", conf+strings.ReplaceAll(r.recipe("proxy_pass"), "/etc/nginx/", "")+"}")
	r.start(host.in("nginx -p %s -c nginx.conf -e stderr", r.dir)).await("nginx/")
	b := r.browser(chromedp.Flag("ignore-certificate-errors", true), chromedp.Flag("host-resolver-rules", "MAP av.example.com "+publicAddress))
	b.do(chromedp.Navigate(host.serveRecipe("--public-url", "")))
	b.playing(25)
	b.offset() // there is sound too, which alone comes by WebRTC
	if status := evaluate[float64](b, `fetch("/settings", { method: "PUT", body: "{}" }).then((r) => r.status)`); status != 204 {
		t.Errorf("a change of settings gets %v", status)
	}
}

func TestBrowserPlaysThroughANAT(t *testing.T) {
	r := browserRig(t)
	_, host := r.behindNAT()
	b := r.browser()
	b.do(chromedp.Navigate(strings.Replace(host.serveRecipe("--public-address", ""), "localhost", publicAddress, 1)))
	b.playing(25)
	b.offset() // there is sound too, which alone comes by WebRTC
}

func TestBrowserPlaysThroughTURN(t *testing.T) {
	r := browserRig(t)
	router, host := r.behindNAT()
	const relay = "203.0.113.2" // the only address whose UDP gets through
	r.run("ip addr add " + relay + "/24 dev wan")
	r.write("block.nft", "table ip block { chain in { type filter hook prerouting priority raw; iifname wan ip protocol udp ip saddr != "+relay+" drop; }; }\n")
	r.run(router.in("nft -f block.nft"))
	l, err := net.Listen("tcp4", relay+":0")
	if err != nil {
		t.Fatal(err)
	}
	server, err := turn.NewServer(turn.ServerConfig{
		Realm: "test",
		AuthHandler: func(_, realm string, _ net.Addr) ([]byte, bool) {
			return turn.GenerateAuthKey("viewer", realm, "word"), true
		},
		ListenerConfigs: []turn.ListenerConfig{{Listener: l, RelayAddressGenerator: &turn.RelayAddressGeneratorStatic{RelayAddress: net.ParseIP(relay), Address: relay}}},
	})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = server.Close() }()
	b := r.browser()
	link := host.serveRecipe("--public-address", fmt.Sprintf("--ice-server turn:viewer:word@%v?transport=tcp", l.Addr()))
	b.do(chromedp.Navigate(strings.Replace(link, "localhost", publicAddress, 1)))
	b.playing(25)
	b.offset() // there is sound too, which alone comes by WebRTC
}

func TestBrowserPublishesSimulcast(t *testing.T) {
	r := browserRig(t)
	b := r.browser()
	send := r.start(fmt.Sprintf("avsync-send --whip 127.0.0.1:0 --sdp camera.sdp --to %s:%d"+local, group, ports()))
	b.open(send)
	evaluate[bool](b, `(async () => {
		const camera = await navigator.mediaDevices.getUserMedia({ audio: true, video: true });
		const connection = (window.connection = new RTCPeerConnection({ bundlePolicy: "max-bundle" }));
		const layers = { video: [{ rid: "full" }, { rid: "half", scaleResolutionDownBy: 2 }] };
		for (const track of camera.getTracks()) connection.addTransceiver(track, { direction: "sendonly", streams: [camera], sendEncodings: layers[track.kind] });
		await (await import("/page/session.js")).negotiate(connection, "/whip");
		return true;
	})()`)
	send.await("a publisher has connected")
	r.start("avsync-recv camera.sdp --mute --duration 5s --record out.mkv" + local).wait()
	if pictures := strings.Count(r.run(ffmpeg+"-i out.mkv -an -vf showinfo -fps_mode passthrough -f null -"), "pts_time"); pictures == 0 {
		t.Error("the recording has no pictures")
	}
}
