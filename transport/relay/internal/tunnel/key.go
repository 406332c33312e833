package tunnel

import (
	"crypto/hmac"
	"crypto/sha256"
)

// Key is a pre-shared key. The zero value is no key, and opens nothing.
type Key [32]byte

// Derive returns a key for one purpose.
func (k Key) Derive(purpose string) []byte {
	h := hmac.New(sha256.New, k[:])
	h.Write([]byte("avsync " + purpose))
	return h.Sum(nil)
}

const macSize = 16

// mac is cheap to check, so that a handshake without the key costs almost nothing.
func (k Key) mac(message []byte) []byte {
	h := hmac.New(sha256.New, k.Derive("mac"))
	h.Write(message)
	return h.Sum(nil)[:macSize]
}

// verify returns a handshake without its MAC, if that is right.
func (k Key) verify(datagram []byte) ([]byte, bool) {
	message := datagram[:len(datagram)-macSize]
	return message, k != Key{} && hmac.Equal(k.mac(message), datagram[len(message):])
}
