package interop

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/avsync/avsync/internal/receiver"
)

// studios is a device and a player, each on a LAN with a relay: a for the device, and b for the player.
type studios struct{ device, a, b, player namespace }

func (r rig) studios(settingsOfB string) studios {
	r.Helper()
	s := studios{r.namespace(), r.namespace(), r.namespace(), r.namespace()}
	s.device.cable(s.a, "lan", 1, 1500)
	s.a.cable(s.b, "wan", 2, 1500)
	s.player.cable(s.b, "lan", 3, 1500)
	r.run(s.device.in("ip addr add fd00:1::1/64 dev lan"))
	r.run(s.player.in("ip route replace 224.0.0.0/4 dev lan"))
	r.run(s.player.in("ip route add default dev lan")) // or a reverse-path filter would drop the device's packets
	r.writeNetwork(table("a", "10.0.2.1:7401", "") + table("b", "10.0.2.2:7401", "links = ['a']\n"+settingsOfB))
	return s
}

// send starts the device, and writes in.sdp with a filter for its address.
func (s studios) send(group, source string) {
	r := s.device.rig
	r.Helper()
	r.run(ffmpeg + "-f lavfi -i sine=1000:r=48000:d=5 -c:a pcm_s24le tone.wav")
	addr, version := netip.MustParseAddr(group), "IP4"
	if addr.Is6() {
		version = "IP6"
	}
	r.start(s.device.in("avsync-send tone.wav --loop --to %v --iface lan --dscp 34 --ptime 1ms --sdp out.sdp", netip.AddrPortFrom(addr, 5004))).await("L24")
	r.write("in.sdp", fmt.Sprintf("%sa=source-filter: incl IN %s %s %s\r\n", r.read("out.sdp"), version, group, source))
}

// sniff returns the different values that some fields have in a few packets.
func (n namespace) sniff(iface, filter, fields string) string {
	n.Helper()
	n.write(iface+".sh", fmt.Sprintf("tshark -n -i %s -f '%s' -c 20 -T fields -E separator=, %s > %[1]s.txt", iface, filter, fields))
	n.run(n.in("sh %s.sh", iface))
	return strings.Join(slices.Compact(strings.Fields(string(n.read(iface+".txt")))), " ")
}

func TestFFmpegPlaysAFilteredSourceAtTheFarSite(t *testing.T) {
	for name, tc := range map[string]struct{ group, source, fields string }{
		"IPv4": {"232.1.2.3", "10.0.1.1", "-e ip.src -e ip.dsfield.dscp"},
		"IPv6": {"ff3e::8000:1", "fd00:1::1", "-e ipv6.src -e ipv6.tclass.dscp"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "nsenter", "tshark")
			s := r.studios("")
			r.start(s.a.in("avsync-relay run net.toml --name a --lan lan"))
			r.start(s.b.in("avsync-relay run net.toml --name b --lan lan")).await("link up").await("forwarding=true")
			s.send(tc.group, tc.source)
			// It measures one second, and stays a member until the test ends.
			player := r.start(s.player.in("ffmpeg -nostdin -protocol_whitelist file,udp,rtp -i in.sdp -af asetnsamples=48000,astats=metadata=1,ametadata=print -f null -"))
			player.await("Overall.Peak_level=-18.06") // an eighth of full scale, as the tone was made
			if got := s.player.sniff("lan", "udp dst port 5004", tc.fields+" -e udp.length"); got != tc.source+",34,164" {
				t.Errorf("the player's packets have the source, DSCP and length %s", got)
			}
			if got := s.b.sniff("wan", "src 10.0.2.1 and udp and ip[1] != 0", "-e ip.dsfield.dscp"); got != "34" {
				t.Errorf("the tunnel has DSCP %s", got)
			}
		})
	}
}

func TestWePlayAFilteredSourceBehindARelayWithNoRights(t *testing.T) {
	r := newRig(t, "nsenter", "setpriv")
	s := r.studios("lan_groups = ['232.1.2.3:5004']")
	r.start(s.a.in("avsync-relay run net.toml --name a --lan lan"))
	r.start(s.b.in("setpriv --bounding-set -net_raw,-net_admin avsync-relay run net.toml --name b --lan lan")).await("a=source-filter will get nothing").await("link up")
	s.send("232.1.2.3", "10.0.1.1")
	r.start(s.player.in("avsync-recv in.sdp --mute --iface lan --report ours.json")).await("L24").interrupt()
	if got := decode[receiver.Report](r, string(r.read("ours.json"))).Streams; len(got) != 1 || fmt.Sprint(got[0].Source) != "10.0.3.2:7479" {
		t.Errorf("got %+v", got)
	}
}

func TestARelayWhoseAddressChanges(t *testing.T) {
	r := newRig(t, "nsenter")
	a, b := r.namespace(), r.namespace()
	a.cable(b, "wan", 2, 1500)
	r.writeNetwork(table("a", "10.0.2.1:7401", "") + table("b", "10.0.2.2:7401", "links = ['a']"))
	stays := r.start(a.in("avsync-relay run net.toml --name a"))
	r.start(b.in("avsync-relay run net.toml --name b")).await("link up")
	stays.await("link up")
	r.run(b.in("ip addr del 10.0.2.2/24 dev wan"))
	stays.await("link down")
	r.run(b.in("ip addr add 10.0.2.9/24 dev wan"))
	r.until("the link is up again", func() bool { return a.status().Healthy() && b.status().Healthy() })
}
