package rtc

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
)

func TestTheLikeliestCandidateIsFirst(t *testing.T) {
	for _, tc := range []struct {
		host   string
		public []string
		want   string
	}{
		{"localhost:8080", nil, "10.0.0.2 8080"},
		{"10.0.1.2:8080", nil, "10.0.1.2 8080"},
		{"av.example.com", []string{"203.0.113.7"}, "203.0.113.7 8080"},
		{"127.0.0.1:8080", []string{"203.0.113.7:9000"}, "203.0.113.7 9000"},
		{"10.0.1.2:8080", []string{"203.0.113.7"}, "10.0.1.2 8080"},
	} {
		var own []netip.AddrPort
		for _, addr := range []string{"127.0.0.1", "2001:db8::2", "10.0.0.2", "10.0.1.2"} {
			own = append(own, netip.AddrPortFrom(netip.MustParseAddr(addr), 8080))
		}
		reach, err := ReachFlags{PublicAddress: tc.public}.Parse()
		got := reach.candidates(own, httptest.NewRequestWithContext(t.Context(), "POST", "http://"+tc.host+"/whip", nil))
		if err != nil || len(got) != 4+len(tc.public) || got[0].Value != "1 1 udp 2130706431 "+tc.want+" typ host" {
			t.Errorf("%+v: %v, %v", tc, got, err)
		}
	}
}

func TestICEServersAreLinked(t *testing.T) {
	reach, err := ReachFlags{ICEServer: []string{"stun:example.net", "turn:user:a%22b@example.net:3478?transport=tcp"}}.Parse()
	header := http.Header{}
	reach.link(header)
	const want = `<stun:example.net>; rel="ice-server", <turn:example.net:3478?transport=tcp>; rel="ice-server"; username="user"; credential="a\"b"; credential-type="password"`
	if got := strings.Join(header.Values("Link"), ", "); err != nil || got != want {
		t.Errorf("%s, %v", got, err)
	}
}

func TestBadReachFlagsAreRefusedWithoutTheirPasswords(t *testing.T) {
	for _, f := range []ReachFlags{
		{PublicURL: "example.com"}, {PublicURL: "https://example.com/av"}, {PublicURL: "https://u:secret@example.com"},
		{PublicAddress: []string{"example.com"}}, {PublicAddress: []string{"0.0.0.0"}}, {PublicAddress: []string{"239.1.2.3:5004"}},
		{ICEServer: []string{"turn:example.net"}}, {ICEServer: []string{"http://u:secret@example.net"}}, {ICEServer: []string{"turn:u:secret%0a@example.net"}},
	} {
		if _, err := f.Parse(); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%+v: %v", f, err)
		}
	}
}

func FuzzParseICEServer(f *testing.F) {
	f.Add("turn:user:word@example.net:3478?transport=tcp")
	f.Fuzz(func(t *testing.T, text string) {
		if s, err := parseICEServer(text); err == nil && strings.ContainsAny(s.URLs[0], "<>\r\n") {
			t.Errorf("%q would break out of its link", s.URLs[0])
		}
	})
}
