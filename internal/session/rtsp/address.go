package rtsp

import (
	"errors"
	"net/url"
	"strings"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
)

// Is reports whether a source is an RTSP URL.
func Is(source string) bool {
	scheme, _, found := strings.Cut(source, "://")
	return found && (strings.EqualFold(scheme, "rtsp") || strings.EqualFold(scheme, "rtsps"))
}

// address is a camera's URL. Only its scheme and host are ever shown, as some
// cameras take their password in the path or the query.
type address struct{ url *base.URL }

// parseAddress gives the URL a password, if it has a user with none.
func parseAddress(source, password string) (address, error) {
	_, rest, _ := strings.Cut(source, "://")
	end := strings.IndexAny(rest, "/?#")
	u, err := base.ParseURL(source)
	// An @ after the host means that the host may be part of a password. The parser's own error quotes the URL.
	if err != nil || u.Hostname() == "" || end >= 0 && strings.Contains(rest[end:], "@") {
		return address{}, errors.New("the URL is not rtsp://USER:PASSWORD@HOST:PORT/PATH; in a password, write / ? # @ and % as %2F %3F %23 %40 and %25")
	}
	if _, has := u.User.Password(); u.User != nil && !has {
		u.User = url.UserPassword(u.User.Username(), password)
	}
	return address{u}, nil
}

func (a address) String() string { return a.url.Scheme + "://" + a.url.Host }

// scrub takes the secret parts of the URL out of a text that a server may have echoed them in.
func (a address) scrub(text string) string {
	password, _ := a.url.User.Password()
	_, escaped, _ := strings.Cut(a.url.User.String(), ":")
	for _, secret := range []string{a.url.RawQuery, (*url.URL)(a.url).EscapedPath(), a.url.Path, escaped, password} {
		if secret != "" && secret != "/" {
			text = strings.ReplaceAll(text, secret, "***")
		}
	}
	return text
}
