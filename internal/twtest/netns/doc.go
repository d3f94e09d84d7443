// Package netns builds networks for tests out of Linux network namespaces, veths and nftables. It needs root.
//
// Start at [NewInternet], which gives a router that joins public hosts and sites. A [Site] is a local network behind a
// router of some [Kind]. [Namespace.Start] runs a program on a host, and [Namespace.Do] lets the test itself dial or listen
// there. [New] and [Connect] build other shapes.
//
// No namespace has a name or a link to the machine's own network. Each vanishes with its test, even if that is killed.
package netns
