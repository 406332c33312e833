package rtsp

import (
	"bytes"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

// pinned returns a TLS configuration that trusts only the certificate with a fingerprint. For none it
// returns nil, which trusts the system's authorities.
func pinned(fingerprint string) (*tls.Config, error) {
	if fingerprint == "" {
		return nil, nil
	}
	want, err := hex.DecodeString(strings.ReplaceAll(fingerprint, ":", ""))
	if err != nil || len(want) != sha256.Size {
		return nil, errors.New("the fingerprint is not the 64 hexadecimal digits of a SHA-256")
	}
	return &tls.Config{
		InsecureSkipVerify: true, // a camera's own certificate seldom has its name, or the right date
		VerifyConnection: func(state tls.ConnectionState) error {
			if got := sha256.Sum256(state.PeerCertificates[0].Raw); !bytes.Equal(got[:], want) {
				return fmt.Errorf("its certificate has the fingerprint %x, and not the one given", got)
			}
			return nil
		},
	}, nil
}
