package netns

import (
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// addRule puts one rule at an nftables hook, in a table of its own, and returns the name of that table.
func (n *Namespace) addRule(hook, rule string) string {
	n.t.Helper()
	table := "rule_" + rand.Text()
	n.Nft(fmt.Sprintf("table inet %s { chain only { type filter hook %s priority -10; %s; }; }", table, hook, rule))
	return table
}

// Drop drops the packets that match at an nftables hook, such as "forward", until restore is called.
func (n *Namespace) Drop(hook, match string) (restore func()) {
	n.t.Helper()
	table := n.addRule(hook, match+" drop")
	return func() { n.Nft("delete table inet " + table) }
}

// A Counter counts packets in a namespace.
type Counter struct {
	namespace *Namespace
	table     string
}

// Traffic is what a [Counter] has seen. Bytes includes the IP headers.
type Traffic struct {
	Packets int
	Bytes   int
}

// Count starts to count the packets that match at an nftables hook.
func (n *Namespace) Count(hook, match string) Counter {
	n.t.Helper()
	return Counter{namespace: n, table: n.addRule(hook, match+" counter")}
}

// Read returns the traffic so far.
func (c Counter) Read() Traffic {
	c.namespace.t.Helper()
	_, counts, _ := strings.Cut(c.namespace.Run("nft list table inet "+c.table), "counter ")
	var traffic Traffic
	_, err := fmt.Sscanf(counts, "packets %d bytes %d", &traffic.Packets, &traffic.Bytes)
	twtest.Check(c.namespace.t, err)
	return traffic
}
