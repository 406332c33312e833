package interop

import (
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/avsync/avsync/internal/receiver"
	"github.com/avsync/avsync/transport/relay"
)

// namespace is a host with a network stack of its own.
type namespace struct {
	rig
	pid int
}

func (r rig) namespace() namespace {
	r.Helper()
	r.write("hold", `ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo src 127.0.0.1 &&
		echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad && echo ready && exec sleep 90`)
	return namespace{r, r.start("unshare -n sh hold").await("ready").cmd.Process.Pid}
}

// in returns a command line that runs in the namespace.
func (n namespace) in(format string, args ...any) string {
	return fmt.Sprintf("nsenter -t %d -n ", n.pid) + fmt.Sprintf(format, args...)
}

// cable joins two hosts by an interface of one name. A number above 0 is the subnet, in which they are 1 and 2.
func (n namespace) cable(far namespace, name string, subnet, mtu int) {
	n.Helper()
	n.run(n.in("ip link add %s mtu %d type veth peer name %[1]s mtu %[2]d netns %d", name, mtu, far.pid))
	for i, end := range []namespace{n, far} {
		if n.run(end.in("ip link set %s up", name)); subnet > 0 {
			n.run(end.in("ip addr add 10.0.%d.%d/24 dev %s", subnet, i+1, name))
		}
	}
}

func (r rig) writeNetwork(relays string) {
	r.Helper()
	r.run("avsync-relay keygen relay.key")
	r.run("avsync-relay keygen member.key")
	r.write("net.toml", "key_file = 'relay.key'\nmember_key_file = 'member.key'\n"+relays)
}

func table(name, address, settings string) string {
	return fmt.Sprintf("[[relay]]\nname = %q\naddress = %q\n%s\n", name, address, settings)
}

func decode[T relay.Status | relay.Trace | receiver.Report](r rig, text string) (v T) {
	r.Helper()
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		r.Fatalf("%v: %s", err, text)
	}
	return v
}

func (n namespace) status() relay.Status {
	return decode[relay.Status](n.rig, n.run(n.in("avsync-relay status --json")))
}

func (r rig) until(what string, done func() bool) {
	r.Helper()
	for start := time.Now(); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Since(start) > 30*time.Second {
			r.Fatalf("gave up waiting until %s", what)
		}
	}
}

func TestFFmpegAcrossSites(t *testing.T) {
	r := newRig(t, "nsenter")
	r.makeClip(h264 + "-t 12 -filter:v noise=alls=12:allf=t -c:a pcm_mulaw -ar 8000 clip.mkv") // so that its packets are of full size
	a, b, c, idle := r.namespace(), r.namespace(), r.namespace(), r.namespace()
	a.cable(b, "ab", 1, 1500)
	b.cable(c, "bc", 2, 1280)
	b.cable(idle, "bd", 3, 1500)
	r.writeNetwork(table("a", "10.0.1.1:7401", "") + table("c", "10.0.2.2:7401", "") + table("d", "10.0.3.2:7401", "") +
		table("b", "10.0.1.2:7401", "listen = '0.0.0.0:7401'\nlinks = ['a', 'c', 'd']"))
	for name, site := range map[string]namespace{"a": a, "b": b, "c": c, "d": idle} {
		if name != "a" && name != "b" {
			r.run(site.in("ip route add 10.0.1.0/24 via 10.0.%d.1", map[string]int{"c": 2, "d": 3}[name]))
		}
		r.start(site.in("avsync-relay run net.toml --name %s --lan lo", name)).await("forwarding=true")
	}
	r.until("the relays are linked", func() bool { return a.status().Reachable == 4 })

	r.write("in.sdp", "v=0\nc=IN IP4 "+group+"\nm=audio 5004 RTP/AVP 0\nm=video 5006 RTP/AVP 96\na=rtpmap:96 H264/90000\na=fmtp:96 packetization-mode=1\n")
	ours := r.start(b.in("avsync-recv in.sdp --mute --record ours.mkv --report ours.json" + local))
	theirs := r.start(c.in(ffmpeg + "-protocol_whitelist file,udp,rtp -i in.sdp -t 6 -c:v mjpeg -c:a pcm_s16le theirs.mkv"))
	r.until("IGMP has been heard", func() bool { return b.status().Joined+c.status().Joined == 2 })
	send := r.start(a.in(ffmpeg+"-re -i clip.mkv -map 0:a -c copy -f rtp rtp://%s:5004?ttl=0 -map 0:v -c copy -bsf:v h264_mp4toannexb -f rtp rtp://%[1]s:5006?ttl=0", group))
	theirs.wait()
	trace := r.run(idle.in("avsync-relay trace " + group))
	t.Log(r.run(b.in("avsync-relay status")), trace)
	ours.interrupt()
	_ = send.cmd.Process.Kill()

	r.wantClean("ours", "PCMU H264")
	if at, through := r.lipSync("ours.mkv"), r.lipSync("theirs.mkv"); math.Abs(at) > inSync || math.Abs(through) > inSync+20 { // ffmpeg rounds to a frame
		t.Errorf("the picture is %.1f ms late for us, and %.1f ms for ffmpeg", at, through)
	}
	if s := idle.status(); s.Packets > 0 || !strings.Contains(trace, "sends to") || c.status().Links[0].MTU != 1252 {
		t.Errorf("the site with no members has had %d packets; the MTU to c is %d", s.Packets, c.status().Links[0].MTU)
	}
	r.until("the leaves have been heard", func() bool { return b.status().Branches+c.status().Branches == 0 })
}

func TestTwoRelaysOnOneLAN(t *testing.T) {
	for name, tc := range map[string]struct{ group, setting, prefix, static string }{
		"IGMPv3":         {group: group, setting: "ipv4/conf/lan/force_igmp_version=3"},
		"IGMPv2":         {group: group, setting: "ipv4/conf/lan/force_igmp_version=2"},
		"MLDv2":          {group: "[ff15::7]", setting: "ipv6/conf/lan/force_mld_version=2"},
		"no raw sockets": {group: group, setting: "ipv4/conf/lan/force_igmp_version=3", prefix: "setpriv --bounding-set -net_raw ", static: "lan_groups = ['" + group + ":5004']"},
	} {
		t.Run(name, func(t *testing.T) {
			// The relays x and y share a LAN with a host, and both reach z, which has hosts attached.
			r := newRig(t, "nsenter", "setpriv")
			host, gateway := r.namespace(), r.namespace()
			host.cable(gateway, "lan", 1, 1500)
			path, value, _ := strings.Cut(tc.setting, "=")
			r.write("set", "echo "+value+" > /proc/sys/net/"+path)
			r.run(host.in("sh set"))
			r.writeNetwork(table("x", "127.0.0.1:7401", tc.static) + table("y", "127.0.0.1:7402", tc.static) + table("z", "127.0.0.1:7403", "links = ['x', 'y']"))
			r.start(gateway.in("avsync-relay run net.toml --name z")).await("serving")
			first := r.start(gateway.in("%savsync-relay run net.toml --name x --lan lan --http off", tc.prefix)).await("forwarding=true")
			second := r.start(gateway.in("%savsync-relay run net.toml --name y --lan lan --http off", tc.prefix)).await("link up")

			// One stream goes each way.
			const native, attached = " --iface lan --ttl 1 ", " --relay 127.0.0.1:7403 --key-file member.key "
			var receivers []*process
			for i, line := range []string{host.in("%%s" + native), gateway.in("%%s" + attached)} {
				receivers = append(receivers, r.start(fmt.Sprintf(line, fmt.Sprintf("avsync-recv %s:5004 --mute --report %d.json", tc.group, i))).await("listening"))
				r.start(fmt.Sprintf(line, "avsync-send --loop --to "+tc.group+":5004"))
			}
			receivers[0].await("  4s ")
			if _ = first.cmd.Process.Kill(); strings.Contains(second.printed(), "forwarding=true") {
				t.Errorf("both forward:\n%s", second.printed())
			}
			second.await("forwarding=true")
			receivers[0].await("  8s ")
			for i, p := range receivers {
				p.interrupt()
				report := decode[receiver.Report](r, string(r.read(fmt.Sprint(i, ".json"))))
				for _, s := range report.Streams {
					t.Logf("at %d, %s from %s: %d packets, %d lost", i, s.Kind, s.Source, s.Packets, s.Lost)
					if s.Duplicates > 0 || !s.Sending || s.Lost > s.Packets {
						t.Errorf("%+v", s)
					}
				}
				if len(report.Streams) != 4 {
					t.Errorf("receiver %d has %d streams:\n%s%s", i, len(report.Streams), first.printed(), second.printed())
				}
			}
		})
	}
}
