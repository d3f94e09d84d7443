package target

import (
	"fmt"
	"net/url"
	"path/filepath"
	"strings"

	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A Service is a target that the operator has named, with where it leads. Services can be compared with ==.
type Service struct {
	// Target is what a user is granted. For a kind that is a service, [Service.WithName] sets its Host.
	Target

	// Path is that of a Unix socket, or of a kubeconfig. Without a kubeconfig, the server runs in a pod of the cluster.
	Path string

	// Backend is the TCP port of a web application or a desktop. TLS says whether an application speaks HTTPS.
	Backend Target
	TLS     bool
}

// ServiceHint shows each way to write a service.
const ServiceHint = `write one of 5432, "HOST:PORT", "53/udp", "http://127.0.0.1:3000", "rdp://127.0.0.1:3389", ` +
	`"vnc://127.0.0.1:5900", "unix:/run/docker.sock" and "kubernetes:/etc/tw/kubeconfig"`

// UnmarshalText implements encoding.TextUnmarshaler. It reads what [Service.Text] returns.
func (s *Service) UnmarshalText(text []byte) error {
	service, err := parseService(strings.TrimSpace(string(text)))
	if err != nil {
		return err
	}
	*s = service
	return nil
}

func parseService(text string) (Service, error) {
	scheme, rest, hasScheme := strings.Cut(text, ":")
	m, mappingErr := parseMapping(text)
	isPort := mappingErr == nil && !m.Kind.IsService() // A host may be called unix.
	scheme = strings.ToLower(scheme)
	switch {
	case isPort && m.Local != 0:
		return Service{}, fmt.Errorf("%q has a local port, which a service does not", text)
	case isPort:
		return Service{Target: m.Target}, nil
	case hasScheme && scheme == "unix":
		return parsePathService(Unix, rest)
	case hasScheme && scheme == "kubernetes":
		return parsePathService(Kubernetes, rest)
	case hasScheme && (scheme == "http" || scheme == "https"):
		return parseBackendService(Web, text)
	case hasScheme && parseKind(scheme).IsDesktop():
		return parseBackendService(parseKind(scheme), text)
	}
	if mappingErr == nil {
		mappingErr = fmt.Errorf("%q is not a port", text)
	}
	return Service{}, hint.Wrap(mappingErr, ServiceHint)
}

func parsePathService(kind Kind, path string) (Service, error) {
	path = strings.TrimSpace(path)
	if strings.HasPrefix(path, "///") { // Docker writes unix:///run/docker.sock.
		path = path[2:]
	}
	isInPod := kind == Kubernetes && path == ""
	if !isInPod && !filepath.IsAbs(path) && !strings.HasPrefix(path, "/") {
		return Service{}, hint.Wrap(fmt.Errorf("the path after %s: is not absolute", kind), ServiceHint)
	}
	return Service{Target: Target{Kind: kind}, Path: path}, nil
}

// parseBackendService reads the URL of a web application or a desktop. It leaves the text out of its errors, since that may
// have a password.
func parseBackendService(kind Kind, text string) (Service, error) {
	what := "web application"
	example := `write only the scheme, host and port, such as "http://127.0.0.1:3000"`
	if kind.IsDesktop() {
		what = "desktop"
		port := wellKnownPorts[kind.String()]
		example = fmt.Sprintf(`write only the scheme, host and port, such as "%s://127.0.0.1:%d"`, kind, port)
	}
	address, err := url.Parse(text)
	if err != nil {
		return Service{}, hint.New("that is not the address of a "+what, example)
	}
	hasPath := address.Path != "" && address.Path != "/"
	if address.User != nil || hasPath || address.RawQuery != "" || address.Fragment != "" {
		return Service{}, hint.New("the address of a "+what+" has no login, path or query", example)
	}
	s := Service{Target: Target{Kind: kind}, TLS: address.Scheme == "https"}
	s.Backend = Target{Kind: TCP, Host: CanonicalHost(address.Hostname()), Port: wellKnownPorts[address.Scheme]}
	if address.Port() != "" {
		s.Backend.Port, err = ParseNumber(address.Port())
	}
	if err != nil || !s.Backend.Valid() {
		return Service{}, hint.New("the address of the "+what+" has no valid host or port", example)
	}
	return s, nil
}

// WithName returns s as the service of that name.
func (s Service) WithName(name string) Service {
	if s.Kind.IsService() {
		s.Host = name
	}
	return s
}

// Text returns the service as tw.toml has it, without quotes.
func (s Service) Text() string {
	switch {
	case s.Kind == Web && s.TLS:
		return "https://" + s.Backend.String()
	case s.Kind == Web:
		return "http://" + s.Backend.String()
	case s.Kind.IsDesktop():
		return s.Kind.String() + "://" + s.Backend.String()
	case s.Kind.IsService():
		return s.Kind.String() + ":" + s.Path
	}
	return s.Short()
}

// IsWellFormed reports whether [Service.UnmarshalText] could have given s.
func (s Service) IsWellFormed() bool {
	parsed, err := parseService(s.Text())
	return err == nil && parsed == s
}

// IsFileOnly reports whether only tw.toml may define the service, since it names a path on the server or uses its credential.
func (s Service) IsFileOnly() bool { return s.Kind == Unix || s.Kind == Kubernetes }
