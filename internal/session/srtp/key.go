// Package srtp encrypts and decrypts RTP and RTCP with a shared master key (RFC 3711).
package srtp

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/pion/srtp/v3"

	"github.com/avsync/avsync/internal/encoding/usertext"
)

// Key is a suite with its master key and salt. Keys can be compared.
type Key struct {
	suite  *suite
	secret string
}

type suite struct {
	name      string
	profile   srtp.ProtectionProfile
	key, salt int
}

// suites has first, for each length, the one that a bare key is taken for.
var suites = []*suite{
	{"AES_CM_128_HMAC_SHA1_80", srtp.ProtectionProfileAes128CmHmacSha1_80, 16, 14},
	{"AES_CM_128_HMAC_SHA1_32", srtp.ProtectionProfileAes128CmHmacSha1_32, 16, 14},
	{"AES_256_CM_HMAC_SHA1_80", srtp.ProtectionProfileAes256CmHmacSha1_80, 32, 14},
	{"AES_256_CM_HMAC_SHA1_32", srtp.ProtectionProfileAes256CmHmacSha1_32, 32, 14},
	{"AEAD_AES_128_GCM", srtp.ProtectionProfileAeadAes128Gcm, 16, 12},
	{"AEAD_AES_256_GCM", srtp.ProtectionProfileAeadAes256Gcm, 32, 12},
}

// ParseKey reads a key in base64, alone or as in an a=crypto line (RFC 4568). Its errors do not quote the key.
func ParseKey(text string) (Key, error) {
	fields := strings.Fields(text)
	if len(fields) > 2 { // the tag
		fields = fields[1:]
	}
	if len(fields) == 0 {
		return Key{}, errors.New("there is no key")
	}
	name, encoded := "", fields[0]
	if len(fields) > 1 {
		name, encoded = strings.ToUpper(fields[0]), fields[1]
		if !slices.ContainsFunc(suites, func(s *suite) bool { return s.name == name }) {
			return Key{}, errors.New("the suite is not AES_CM_128_HMAC_SHA1_80 or another that is supported")
		}
	}
	if method, rest, ok := strings.Cut(encoded, ":"); ok && strings.EqualFold(method, "inline") {
		encoded = rest
	}
	encoded, options, _ := strings.Cut(encoded, "|")
	if strings.Contains(options, ":") {
		return Key{}, errors.New("keys with an MKI are not supported")
	}
	secret, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
	for _, s := range suites {
		if err == nil && len(secret) == s.key+s.salt && (name == "" || name == s.name) {
			return Key{s, string(secret)}, nil
		}
	}
	return Key{}, errors.New("the key is not base64 of the right length; make one with: openssl rand -base64 30")
}

// ReadKey reads a file whose first line, but for blank ones and comments, is for [ParseKey].
func ReadKey(path string) (Key, error) {
	f, err := os.Open(path)
	if err != nil {
		return Key{}, err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, 4096))
	if err != nil {
		return Key{}, err
	}
	text := ""
	for _, line := range slices.Backward(usertext.Lines(data)) {
		if line, _, _ = strings.Cut(line, "#"); strings.TrimSpace(line) != "" {
			text = line
		}
	}
	key, err := ParseKey(text)
	if err != nil {
		return key, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}

// Crypto returns the suite and the key as an a=crypto line has them.
func (k Key) Crypto() string {
	return k.suite.name + " inline:" + base64.StdEncoding.EncodeToString([]byte(k.secret))
}

// String names the suite, and keeps the key to itself.
func (k Key) String() string { return k.suite.name }

func (k Key) context() *srtp.Context {
	const replayWindow = 4096
	// The lengths have been checked.
	c, _ := srtp.CreateContext([]byte(k.secret[:k.suite.key]), []byte(k.secret[k.suite.key:]), k.suite.profile,
		srtp.SRTPReplayProtection(replayWindow), srtp.SRTCPReplayProtection(replayWindow))
	return c
}
