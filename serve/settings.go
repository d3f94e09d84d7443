package serve

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/filewatch"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// auditSettings records the changes to tw.toml that were made by hand, and warns of doubtful values, until ctx ends.
func (s *Server) auditSettings(ctx context.Context) {
	s.warnOfEarlierIssuers(ctx)
	edited := wait.NewNotifier()
	s.watchFile(ctx, filepath.Join(s.dir.Path, config.File), edited.Notify)

	warned := ""
	for {
		if err := s.dir.Settings.RecordEdits(ctx); err != nil && ctx.Err() == nil {
			s.log.Error("audit trail not written", "problem", err)
		}
		current := s.dir.Settings.Get()
		if warnings := current.Warnings(); fmt.Sprint(warnings) != warned {
			warned = fmt.Sprint(warnings)
			for _, warning := range warnings {
				s.log.Warn("a setting is doubtful", "problem", warning, "hint", hint.Of(warning))
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-edited:
		}
		if !wait.Sleep(ctx, filewatch.Debounce) { // The file may be only half saved.
			return
		}
	}
}

func (s *Server) warnOfEarlierIssuers(ctx context.Context) {
	issuers, err := s.dir.DB.Issuers(ctx)
	if err != nil || s.settings.SSOIssuer == "" {
		return
	}
	earlier := slices.DeleteFunc(issuers, func(issuer string) bool { return issuer == s.settings.SSOIssuer })
	if len(earlier) > 0 {
		s.log.Warn("sso_issuer has changed: people sign on as new users, and those who were revoked or suspended stay out",
			"issuer", s.settings.SSOIssuer, "earlier", config.ListText(earlier))
	}
}
