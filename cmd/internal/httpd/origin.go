package httpd

import (
	"errors"
	"net/url"
	"regexp"
	"strings"
)

// Origin is a scheme, host and port as a browser writes them, such as https://av.example.com. It may be empty.
type Origin string

var hostForm = regexp.MustCompile(`^([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?$`)

// ParseOrigin reads the URL of a site's first page.
func ParseOrigin(text string) (Origin, error) {
	u, err := url.Parse(strings.ToLower(text))
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.User != nil || !hostForm.MatchString(u.Host):
		return "", errors.New("it is not a URL such as https://av.example.com")
	case u.Path != "" && u.Path != "/" || u.RawQuery+u.Fragment != "":
		return "", errors.New("the page cannot be served below a path; give it a host name or a port of its own")
	}
	return Origin(u.Scheme + "://" + strings.TrimSuffix(u.Host, map[string]string{"http": ":80", "https": ":443"}[u.Scheme])), nil
}

func (o Origin) isSecure() bool { return strings.HasPrefix(string(o), "https:") }

// hasHost reports whether a Host header names the origin's host. Proxies differ in the port that they pass on.
func (o Origin) hasHost(hostPort string) bool {
	_, own, _ := strings.Cut(string(o), "://")
	return o != "" && strings.EqualFold(hostName(own), hostName(hostPort))
}

func hostName(hostPort string) string { return (&url.URL{Host: hostPort}).Hostname() }
