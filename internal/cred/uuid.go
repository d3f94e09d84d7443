package cred

import (
	"errors"
	"strings"

	"github.com/google/uuid"
)

// A UUID lets its holder pass a relay. It is a secret.
type UUID = uuid.UUID

// uuidLength is the length of a UUID's usual form, with its four dashes.
const uuidLength = 36

// NewUUID returns a random UUID.
func NewUUID() UUID { return uuid.New() }

// ParseUUID accepts only the form with 36 characters. Xray would also take any short text and hash it into a
// UUID, which would make a password of it.
func ParseUUID(text string) (UUID, error) {
	text = strings.TrimSpace(text)
	id, err := uuid.Parse(text)
	if err != nil || len(text) != uuidLength || CanonicalUUID(id) == uuid.Nil {
		return UUID{}, errors.New("the id is not a UUID")
	}
	return id, nil
}

// CanonicalUUID returns id with zeros in the two bytes that Xray ignores. To a relay, two UUIDs that agree in the other
// bytes are the same.
func CanonicalUUID(id UUID) UUID {
	id[6] = 0
	id[7] = 0
	return id
}
