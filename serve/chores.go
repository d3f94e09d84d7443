package serve

import (
	"cmp"
	"context"
	"errors"
	"time"
)

// keepHouse acts on what ends by the clock in tw.db, until ctx ends.
func (s *Server) keepHouse(ctx context.Context) {
	for due := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-s.chores:
		case <-time.After(min(time.Until(due), time.Second)):
			if time.Now().Round(0).Before(due) { // by the wall clock, as in watchRights
				continue
			}
			s.resync()
		}
		s.access.KeepReserve()
		next, err := s.access.Tidy(ctx)
		err = errors.Join(err, s.tendLeases(ctx))
		if due = cmp.Or(next, time.Now().Add(time.Hour)).Round(0); err != nil && ctx.Err() == nil {
			s.log.Error("leases and invites are not up to date", "problem", err)
			due = time.Now().Add(time.Second)
		}
	}
}
