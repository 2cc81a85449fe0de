package driver

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"

	"github.com/zcomrt/zcom/internal/util/connect"
	"github.com/zcomrt/zcom/internal/util/usertext"
	"github.com/zcomrt/zcom/tables"
)

// loadTLS reads a port's files. With an Authority, a Listen port demands a client
// certificate, and a Connect port trusts no other.
func loadTLS(port *tables.Port) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	config.ServerName, _, _ = net.SplitHostPort(tables.Text(port.Address[:])) // If it is bad, dialling says so.
	if path := tables.Text(port.Certificate[:]); path != "" {
		pair, err := connect.LoadKeyPair(path, tables.Text(port.Key[:]))
		if err != nil {
			return nil, fmt.Errorf("load its Certificate and Key: %w; give a matching pair of PEM files", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if path := tables.Text(port.Authority[:]); path != "" {
		text, err := usertext.ReadFile(path)
		if err != nil {
			return nil, fmt.Errorf("load its Authority: %w", err)
		}
		pool := x509.NewCertPool()
		if !pool.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("its Authority, %q, holds no certificate; give a PEM file", path)
		}
		config.RootCAs, config.ClientCAs, config.ClientAuth = pool, pool, tls.RequireAndVerifyClientCert
	}
	return config, nil
}
