package settings

// Rules give, for each role of the sign-on provider's, the ports or services that it grants.
type Rules map[string][]word

// A word is text that may be written as a number.
type word struct{ text string }

func (w *word) UnmarshalText(text []byte) error {
	w.text = string(text)
	return nil
}

func (w word) MarshalText() ([]byte, error) { return []byte(w.text), nil }

// Ports returns what a role grants, as it was typed.
func (r Rules) Ports(role string) (typed []string) {
	for _, w := range r[role] {
		typed = append(typed, w.text)
	}
	return typed
}
