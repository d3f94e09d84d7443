package lease_test

import (
	"crypto/rand"
	"encoding/hex"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
	"github.com/tw-tunnel/tw/internal/wire/door"
)

func withDoors(name string, doors ...string) request.Request {
	req := accesstest.Request(name, "1h")
	req.Lease.Doors = doors
	return req
}

func TestALeaseIsFoundByTheKeyThatSigned(t *testing.T) {
	s := accesstest.New(t)
	l, b := s.AddLease(accesstest.Request("vendor", "1h"))
	ca := s.AddAuthority()
	idOf := func(key ssh.PublicKey) string {
		found := twtest.Must(s.Leases.OfKey(t.Context(), key))
		if found == nil {
			return ""
		}
		return found.ID
	}

	namesake := accesstest.Certify(ca, accesstest.NewKey(), "vendor")
	twtest.Check(t, s.LogIn("vendor", namesake))
	accesstest.Equal(t, "a certificate for the lease's name", idOf(namesake), "")
	accesstest.Equal(t, "a user's key", idOf(s.AddUser("ann").PublicKey), "")
	accesstest.Equal(t, "the lease's key", idOf(b.PublicKey), l.ID)
	accesstest.Equal(t, "the lease's key, certified", idOf(accesstest.Certify(ca, b.PublicKey, "bob")), l.ID)

	twtest.Must(s.Leases.Revoke(t.Context(), "vendor"))
	accesstest.Equal(t, "the key of an ended lease", idOf(b.PublicKey), "")
}

func TestADoorAdmitsOnlyLeasesThatNameIt(t *testing.T) {
	s := accesstest.New(t)
	s.Relay.Open(serverdb.Features{GatewayPort: 2222, HTTPDoor: true})
	l, b := s.AddLease(withDoors("vendor", "ssh"))
	name, key, err := s.Leases.AtDoor(t.Context(), l.ID, door.SSH)
	twtest.Check(t, err)
	accesstest.Equal(t, "name", name, "vendor")
	accesstest.Equal(t, "key", sshkey.Text(key), sshkey.Text(b.PublicKey))

	_, _, err = s.Leases.AtDoor(t.Context(), l.ID, door.HTTP)
	accesstest.Fails(t, err, "does not name the http door")
	accesstest.Equal(t, "has the http door", s.Leases.HasHTTPDoor(t.Context(), cred.HashSecret(l.ID)), false)
	_, _, err = s.Leases.AtDoor(t.Context(), "vendor", door.SSH)
	accesstest.Is(t, err, lease.ErrNotFound)
	s.Advance(time.Hour)
	_, _, err = s.Leases.AtDoor(t.Context(), l.ID, door.SSH)
	accesstest.Is(t, err, lease.ErrClosed)
}

func TestConnectNamesEachDoor(t *testing.T) {
	s := accesstest.New(t)
	s.Relay.Open(serverdb.Features{GatewayPort: 2222, HTTPDoor: true})
	l, _ := s.AddLease(withDoors("forward", "ssh", "http"))
	accesstest.Equal(t, "command", l.Connect.SSHCommand, "ssh -N -L 5432:127.0.0.1:5432 -p 2222 "+l.ID+"@relay.example")
	accesstest.Equal(t, "URL", l.Connect.HTTP, "https://relay.example:443/tunnel/"+l.ID+"/tcp")
	accesstest.Equal(t, "known_hosts", l.Connect.KnownHosts, "[relay.example]:2222 "+l.Connect.HostKey)
	accesstest.Equal(t, "has the http door", s.Leases.HasHTTPDoor(t.Context(), cred.HashSecret(l.ID)), true)

	req := withDoors("shell", "ssh")
	req.Ports = []string{"22"}
	l, _ = s.AddLease(req)
	twtest.Contains(t, l.Connect.SSHCommand, "ssh -J "+l.ID+"@relay.example:2222")
	accesstest.Equal(t, "URL", l.Connect.HTTP, "")
}

func TestAProofWorksOnce(t *testing.T) {
	s := accesstest.New(t)
	signer := accesstest.NewSigner()
	proof := door.Proof{
		Lease: strings.Repeat("ab", 32),
		Time:  strconv.FormatInt(s.Now().Add(door.MaxClockSkew).Unix(), 10),
		Nonce: rand.Text(),
	}
	proof.Signature = hex.EncodeToString(twtest.Must(signer.Sign(rand.Reader, proof.Message())).Blob)
	accesstest.Fails(t, s.Leases.CheckProof(t.Context(), proof, accesstest.NewKey()), "signature is wrong")
	twtest.Check(t, s.Leases.CheckProof(t.Context(), proof, signer.PublicKey()))

	s.Advance(2 * door.MaxClockSkew) // This is the last moment at which its time is good.
	accesstest.Fails(t, s.Leases.CheckProof(t.Context(), proof, signer.PublicKey()), "used before")
	s.Advance(time.Second)
	accesstest.Fails(t, s.Leases.CheckProof(t.Context(), proof, signer.PublicKey()), "more than a minute off")
}

func TestALeaseIsReadyOnceARelayListsIt(t *testing.T) {
	s := accesstest.New(t)
	s.AddLease(accesstest.Request("vendor", "1h"))
	twtest.Check(t, s.Leases.RecordReadiness(t.Context(), nil))
	s.ExpectEvents(audit.LeaseCreated)

	s.Relay.Sync()
	twtest.Check(t, s.Leases.RecordReadiness(t.Context(), nil))
	twtest.Check(t, s.Leases.RecordReadiness(t.Context(), nil))
	twtest.Contains(t, string(s.ExpectEvents(audit.LeaseReady)[0].Data), `"connect":{"relays":["relay.example:443"]`)
}

func TestAMeshLeaseIsReadyOnceItsDoorListens(t *testing.T) {
	s := accesstest.New(t)
	s.LeasePolicy.MeshDoor = true
	req := withDoors("vendor", "mesh")
	req.Lease.Peer = "100.64.0.7"
	l, _ := s.AddLease(req)
	twtest.Check(t, s.Leases.RecordReadiness(t.Context(), nil))
	s.ExpectEvents(audit.LeaseCreated)

	for _, address := range []string{"100.64.0.1:4000", "100.64.0.1:4001"} {
		twtest.Check(t, s.Leases.RecordReadiness(t.Context(), map[string]string{l.ID: address}))
		twtest.Contains(t, string(s.ExpectEvents(audit.LeaseReady)[0].Data), address)
		accesstest.Equal(t, "doors", twtest.Must(s.Leases.Get(t.Context(), "vendor")).DoorNames(), "mesh at "+address)
	}
	twtest.Check(t, s.Leases.RecordReadiness(t.Context(), nil))
	accesstest.Equal(t, "doors", twtest.Must(s.Leases.Get(t.Context(), "vendor")).DoorNames(), "mesh")
}
