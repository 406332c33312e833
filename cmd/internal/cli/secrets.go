package cli

import (
	"regexp"
	"strings"
)

// secretParts match what is kept of a URL, and then what is hidden.
var secretParts = []struct {
	form *regexp.Regexp
	mask string
}{
	// A user and a password. A TURN server's URL has no slashes, and a mistyped one may lack them.
	{regexp.MustCompile(`(?i)(\b(?:rtsps?|turns?):/{0,2}|://)\S*@`), "${1}***@"},
	// A camera's path, and any query.
	{regexp.MustCompile(`(?i)(rtsps?://[^\s/?]+/|://[^\s?]+\?)[^\s"]*[^\s":;,]`), "${1}***"},
}

// withoutSecrets hides what may be a password in each URL of a text, such as an error that quotes a misplaced argument.
func withoutSecrets(text string) string {
	for _, part := range secretParts {
		text = part.form.ReplaceAllStringFunc(text, func(found string) string {
			if strings.HasSuffix(found, "USER:PASSWORD@") || strings.HasSuffix(found, "/PATH") { // our own advice
				return found
			}
			return part.form.ReplaceAllString(found, part.mask)
		})
	}
	return text
}
