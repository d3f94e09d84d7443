// Package deploy groups the packages that help an operator to set tw up and keep it running. service installs it
// under the system's service manager, provision turns a machine into a relay, backup saves and restores a state
// folder, doctor finds what is wrong, and export writes configuration for stock Xray and OpenSSH.
// builtin joins a server to the relay in its own process, handover writes the files that a new user is given, and
// openssh runs this machine's ssh through a tunnel.
//
// A package belongs here if it works on an installation from outside, and takes no part in carrying users' traffic.
package deploy
