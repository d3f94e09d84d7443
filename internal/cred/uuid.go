package cred

import (
	"errors"
	"strings"

	"github.com/google/uuid"
)

// A UUID admits its holder at a relay. It is a secret.
type UUID = uuid.UUID

// NewUUID returns a random UUID.
func NewUUID() UUID { return uuid.New() }

// ParseUUID accepts only the form with 36 characters. Xray would also take any short text and hash it into a
// UUID, which would make a password of it.
func ParseUUID(text string) (UUID, error) {
	text = strings.TrimSpace(text)
	id, err := uuid.Parse(text)
	if err != nil || len(text) != 36 || Significant(id) == (UUID{}) {
		return UUID{}, errors.New("the id is not a UUID")
	}
	return id, nil
}

// Significant returns id without the two bytes that Xray ignores. Two UUIDs that agree in the rest are one.
func Significant(id UUID) UUID {
	id[6], id[7] = 0, 0
	return id
}
