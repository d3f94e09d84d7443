package access

import (
	"context"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// Rotate gives a user a new UUID and proof, with the same rights. Every earlier bundle and invite stops working.
// A user who has certificates gets only a new UUID.
func (a *Access) Rotate(ctx context.Context, name string, proof Proof, deliver Deliver) (Outcome, error) {
	return a.change(ctx, audit.UserRotated, name, func(ctx context.Context, e *edit) error {
		h, err := e.findMade(ctx, name, "rotate")
		if err != nil {
			return err
		}
		certified := h.row.Proof == serverdb.ByCertificate
		if proof.Certificate && !certified {
			return hint.Misuse(hint.New(h.name+" has a key line, which holds their rights", "revoke the user, and create them again with --certificate"))
		}
		proof.Certificate = certified
		i, err := e.newIssuer(ctx)
		if err == nil {
			err = i.check(ctx, proof)
		}
		if err != nil {
			return err
		}
		return i.replace(ctx, h, proof, func(handover Handover) error {
			if err := deliver(handover); err != nil {
				return err
			}
			return a.db.CloseInvites(ctx, h.name)
		})
	})
}

// replace takes a user's key lines out, and once the new proof is stored, puts them back with its key.
func (i *issuer) replace(ctx context.Context, h *holder, proof Proof, deliver Deliver) error {
	key, err := i.issue(h.row, proof, h.describe(nil, time.Now()).Ports, deliver)
	if err != nil {
		return err
	}
	var lines []string
	for _, entry := range h.lines() {
		if key != nil {
			lines = append(lines, entry.WithKey(key).Text)
		}
	}
	h.row.Lines = joinLines(lines)
	if err := i.rewrite(h.entries, nil); err != nil {
		return err
	}
	if err := i.save(ctx, *h.row); err != nil || !h.row.InFile() {
		return err
	}
	return i.rewrite(nil, lines)
}
