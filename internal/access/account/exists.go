package account

import "os"

// Exists reports whether the authority has a key, without which it signs nothing.
func (ca *CA) Exists() bool {
	_, err := os.Stat(ca.path)
	return err == nil
}
