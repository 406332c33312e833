package srtp

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
)

var secret = strings.Repeat("k", 40)

func packet(ssrc uint32, n int) []byte {
	data, _ := (&rtp.Packet{Header: rtp.Header{Version: 2, SSRC: ssrc, SequenceNumber: uint16(n)}, Payload: []byte("something secret")}).Marshal()
	return data
}

func TestParseKey(t *testing.T) {
	for text, want := range map[string]string{
		secret: "AES_CM_128_HMAC_SHA1_80",
		"a=crypto:1 aes_cm_128_hmac_sha1_32 INLINE:" + secret + "|2^31": "AES_CM_128_HMAC_SHA1_32",
		"AEAD_AES_128_GCM " + secret[:38] + "==":                        "AEAD_AES_128_GCM",
		"1 AES_CM_128_HMAC_SHA1_80 inline:" + secret + "|2^20|1:4":      "MKI",
		"F8_128_HMAC_SHA1_80 " + secret:                                 "suite",
		secret[:20]:                                                     "right length",
		"":                                                              "no key",
	} {
		key, err := ParseKey(text)
		if err == nil && key.String() != want || err != nil && (!strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "kkk")) {
			t.Errorf("%q: %v, want %s", text, err, want)
		}
	}
}

func TestJoiningLateUnderForgery(t *testing.T) {
	key, _ := ParseKey(secret)
	other, _ := ParseKey(strings.Repeat("o", 40))
	sender, forger, receiver, now := NewSession(key), NewSession(other), NewSession(other, key), time.Now()
	const wraps = 100
	for n := 0; n < wraps<<16; n += 1 << 12 {
		_, _ = sender.Seal(packet(1, n))
	}
	opened := 0
	for n := range 50 {
		sealed, _ := sender.Seal(packet(1, n))
		if plain, err := receiver.Open(now, sealed); err == nil && bytes.Equal(plain, packet(1, n)) && !bytes.Contains(sealed, []byte("secret")) {
			opened++
		}
		if _, err := receiver.Open(now, sealed); err == nil && opened > 0 {
			t.Fatal("a packet was taken twice")
		}
		for ssrc := range uint32(10) {
			forged, _ := forger.Seal(packet(ssrc+uint32(10*n), n))
			forged[len(forged)-1]++
			if _, err := receiver.Open(now, forged); err == nil {
				t.Fatal("a forgery was taken")
			}
		}
	}
	if opened < 50-wraps/guesses || len(receiver.senders) > maxSenders {
		t.Errorf("%d packets opened, and %d senders are kept", opened, len(receiver.senders))
	}
}

func FuzzKeyAndOpen(f *testing.F) {
	f.Add("1 AES_CM_128_HMAC_SHA1_80 inline:"+secret, packet(1, 1))
	f.Add(secret[:38], []byte("\x80\xc8\x00\x06 a report that is long enough to try"))
	f.Fuzz(func(t *testing.T, text string, datagram []byte) {
		key, err := ParseKey(text)
		if err != nil {
			return
		}
		if again, err := ParseKey(key.Crypto()); again != key {
			t.Fatal(err)
		}
		_, _ = NewSession(key).Open(time.Now(), datagram)
	})
}
