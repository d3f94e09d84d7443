package doctor

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/p2p"
)

// This file checks what a direct path needs. No check here fails, since a session works through the relay all the same.

const (
	stageUDP  = "UDP"
	stageNAT  = "NAT"
	stagePath = "direct path"

	staysOnRelay = "sessions work all the same, through the relay"
)

var errChecked = errors.New("tw doctor has only tried it")

// maySendUDP reports whether the settings allow UDP to the relay at that address. If they do not, it reports why.
func (d *Doctor) maySendUDP(stage, proxySetting, relay string) bool {
	if d.Settings.NoP2P {
		d.pass(stage, "it is not tried, because no_p2p is set")
		return false
	}
	if err := p2p.CheckNoProxy(proxySetting, relay); err != nil {
		d.warn(stage, "it is not tried: "+err.Error(), "where the network allows it, give --proxy direct")
		return false
	}
	return true
}

// checkDirectPath makes a direct path as a client would, and closes it.
func (d *Doctor) checkDirectPath(ctx context.Context, server p2p.Requester, relay p2p.Relay) {
	if !d.maySendUDP(stagePath, d.Settings.Proxy, relay.Address) {
		return
	}
	path, outcome, err := p2p.Dial(ctx, server, relay)
	d.reportNAT("this machine", outcome.ClientNAT)
	d.reportNAT("the server", outcome.ServerNAT)
	if err != nil {
		d.warn(stagePath, err.Error(), cmp.Or(hint.Of(err), staysOnRelay))
		return
	}
	defer path.Close(errChecked)
	d.pass(stagePath, "it works, to "+path.Peer().Addr().String()+"; round trip "+ipc.FormatMillis(ipc.Millis(path.RoundTrip())))
}

// reportNAT leaves the verdict to the stage of the path, since no kind rules one out by itself.
func (d *Doctor) reportNAT(who string, nat p2p.NAT) {
	switch nat {
	case "": // The attempt has ended before it knew.
	case p2p.NoUDP:
		d.warn(stageNAT, who+" has "+nat.Describe(), "")
	default:
		d.pass(stageNAT, who+" has "+nat.Describe())
	}
}

// checkServerNATs names the NAT before each relay, if the running server offers direct paths.
func (d *Doctor) checkServerNATs(ctx context.Context, settings config.Settings, relays []serverdb.Relay) {
	status, err := ipc.GetStatus.Call(ctx, d.Dir, ipc.Server, ipc.None{})
	if err != nil || !status.P2P {
		return
	}
	for _, relay := range relays {
		i := slices.IndexFunc(status.Links, func(link ipc.Link) bool { return link.ID == relay.ID })
		if i < 0 || !status.Links[i].Linked {
			continue
		}
		if problem := status.Links[i].P2PProblem; problem != "" {
			d.warn(stagePath, "the users of relay "+relay.Name()+" get none: "+problem, staysOnRelay)
			continue
		}
		proxySetting := settings.Proxy
		if relay.BuiltIn {
			proxySetting = proxy.Direct
		}
		if d.maySendUDP(stageNAT, proxySetting, relay.Dial) {
			d.checkServerNAT(ctx, relay)
		}
	}
}

func (d *Doctor) checkServerNAT(ctx context.Context, relay serverdb.Relay) {
	nat, seen, err := p2p.DetectNAT(ctx, p2p.Relay{Address: relay.Address, UUID: relay.UUID, IsHere: relay.BuiltIn})
	if err != nil {
		d.warn(stageNAT, "relay "+relay.Name()+": "+err.Error(), staysOnRelay)
		return
	}
	detail := "towards relay " + relay.Name() + ", this server has " + nat.Describe()
	switch {
	case nat == p2p.NoUDP:
		d.warn(stageNAT, detail, "let UDP out through the firewall here, and in at the relay's port; both clocks must be right")
	case seen.IsLoopback():
		d.pass(stageNAT, "relay "+relay.Name()+" is on this host, so it shows no NAT; only this host's own addresses are offered")
	case nat == p2p.PortChanging:
		d.warn(stageNAT, detail+", at "+seen.String(),
			"only users with a public address, with IPv6, or on this network get a direct path")
	default:
		d.pass(stageNAT, detail+", at "+seen.String())
	}
}

// checkRelayUDP checks that the relay has its UDP port, and answers there at its public address.
func (d *Doctor) checkRelayUDP(ctx context.Context, state relaydir.State) {
	const onlyForP2P = "only tw serve --p2p needs it: "
	status, err := ipc.GetStatus.Call(ctx, d.Dir, ipc.Relay, ipc.None{})
	if err != nil {
		d.warn(stageUDP, err.Error(), "read its log")
		return
	}
	if !status.P2P {
		d.warn(stageUDP, "the relay does not listen for UDP on "+status.Listen,
			onlyForP2P+"free that port for UDP, and restart the relay with this version of tw")
		return
	}
	if len(state.Servers) == 0 { // It answers nobody yet.
		d.pass(stageUDP, "the relay listens on "+status.Listen)
		return
	}
	if !d.maySendUDP(stageUDP, d.Settings.Proxy, state.Address) {
		return
	}
	nat, _, err := p2p.DetectNAT(ctx, p2p.Relay{Address: state.Address, UUID: state.Servers[0].UUID})
	if err != nil {
		d.warn(stageUDP, err.Error(), "")
		return
	}
	if nat == p2p.NoUDP {
		d.warn(stageUDP, "the relay listens on "+status.Listen+", but does not answer at "+state.Address,
			onlyForP2P+"let UDP through the firewall and any port mapping; a web server in front does not pass it on")
		return
	}
	d.pass(stageUDP, state.Address+" answers this host; tw doctor on a server with --p2p tries it from outside")
}
