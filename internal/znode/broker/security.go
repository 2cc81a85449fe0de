package broker

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/zcomrt/zcom/internal/util/connect"
	"github.com/zcomrt/zcom/internal/util/usertext"
)

// checkListener keeps a server that other machines can reach from letting just anybody in.
func (s *settings) checkListener() error {
	if s.clustered() || s.Insecure || s.listen.IP.IsLoopback() {
		return nil
	}
	var missing []string
	if s.Secret == "" {
		missing = append(missing, `Node-Secret "FILE"`)
	}
	if !s.TLS {
		missing = append(missing, `Node-TLS Certificate="FILE" Key="FILE"`)
	}
	if missing == nil {
		return nil
	}
	return fmt.Errorf("the node would listen at %s, which other machines can reach; add %s, or else Allow-Insecure-Nodes",
		s.Listen, strings.Join(missing, " and "))
}

// checkDestinations vets the addresses that will be dialled. A host's name is
// left until then, since it need not resolve yet.
func (s *settings) checkDestinations() error {
	addresses := s.Cluster
	if !s.clustered() {
		for _, node := range slices.Sorted(maps.Keys(s.Remotes)) {
			addresses = slices.Concat(addresses, s.Remotes[node])
		}
	}
	for _, address := range addresses {
		// Not echoed, since it may be a URL with a password.
		if _, _, err := net.SplitHostPort(address); err != nil || strings.ContainsAny(address, "@/, ") {
			return errors.New(`an address in Remote-Node or NATS-Cluster is not of the form "host:port"`)
		}
		if err := s.checkDestination(address); err != nil {
			return err
		}
	}
	return nil
}

// checkDestination keeps the secret from leaving the machine in the clear.
// Every address passes through it once it is resolved, just before it is dialled.
func (s *settings) checkDestination(address string) error {
	to, err := netip.ParseAddrPort(address)
	if err == nil && !to.Addr().IsLoopback() && s.Secret != "" && !s.TLS && !s.Insecure {
		return fmt.Errorf("the secret would go to %s in the clear; add Node-TLS, or else Allow-Insecure-Nodes", address)
	}
	return nil
}

// tlsConfigs are both nil without TLS.
type tlsConfigs struct{ client, server *tls.Config }

func readTLS(c Config) (tlsConfigs, error) {
	switch {
	case !c.TLS:
		return tlsConfigs{}, nil
	case (c.Certificate == "") != (c.Key == ""):
		return tlsConfigs{}, errors.New("a certificate and its key go together; give Node-TLS both")
	case c.Certificate == "" && !c.clustered():
		return tlsConfigs{}, errors.New(`a node that runs its own server needs a certificate; add Certificate="FILE" Key="FILE" to Node-TLS`)
	}
	client := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.Certificate != "" {
		pair, err := connect.LoadKeyPair(c.Certificate, c.Key)
		if err != nil {
			return tlsConfigs{}, fmt.Errorf("load %s and %s for Node-TLS: %w", c.Certificate, c.Key, err)
		}
		client.Certificates = []tls.Certificate{pair}
	}
	server := client.Clone()
	if c.Authority != "" {
		text, err := usertext.ReadFile(c.Authority)
		if err != nil {
			return tlsConfigs{}, fmt.Errorf("read the authority for Node-TLS: %w", err)
		}
		client.RootCAs = x509.NewCertPool()
		if !client.RootCAs.AppendCertsFromPEM(text) {
			return tlsConfigs{}, fmt.Errorf("%s holds no certificate; give Node-TLS a PEM file as its Authority", c.Authority)
		}
		server.ClientCAs, server.ClientAuth = client.RootCAs, tls.RequireAndVerifyClientCert
	}
	return tlsConfigs{client, server}, nil
}
