package cred

import "regexp"

// secrets matches each kind of secret that people may put where a name belongs, also when an error has quoted it,
// cut it off or changed its letter case.
// The first group is the start that tells what it was, and the second, if any, is text that follows the secret.
var secrets = []*regexp.Regexp{
	regexp.MustCompile(`(?is)(# A tw bundle|version = \d+\s+user = ).*`),
	regexp.MustCompile(`(?is)(-----BEGIN [A-Z ]*PRIVATE KEY-----).*?(?:(-----END )|$)`),
	regexp.MustCompile(`(uuid = )\S+`),
	regexp.MustCompile(`(tw(?:join|invite|api)\d+_)[\w-]+`),
	regexp.MustCompile(`(?i)(AGE-SECRET-KEY-)[\w-]+`),
	regexp.MustCompile(`(://[^/\s:@]*:)[^/\s]*(@)`),
}

// Redact hides the bundles, private keys, codes, tokens and passwords of URLs in an error's text.
func Redact(text string) string {
	for _, secret := range secrets {
		text = secret.ReplaceAllString(text, "${1}[hidden]${2}")
	}
	return text
}
