package brokertest

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// SecretFile returns the path of a new file that holds text, and that only its owner can read.
func SecretFile(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "secret")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// An Authority signs certificates.
type Authority struct {
	Path string // Of its own certificate.

	t    testing.TB
	root *x509.Certificate
	key  ed25519.PrivateKey
}

// NewAuthority makes an authority that nobody trusts yet.
func NewAuthority(t testing.TB) *Authority {
	t.Helper()
	a := &Authority{t: t, key: newKey(t), root: template()}
	a.root.IsCA, a.root.BasicConstraintsValid, a.root.KeyUsage = true, true, x509.KeyUsageCertSign
	a.Path = a.sign(a.root, a.key)
	return a
}

// Issue returns the paths of a certificate and its key. It serves both a server
// and a client at the addresses, which are hosts or "host:port".
func (a *Authority) Issue(addresses ...string) (certificate, key string) {
	a.t.Helper()
	c, private := template(), newKey(a.t)
	for _, host := range addresses {
		if bare, _, err := net.SplitHostPort(host); err == nil {
			host = bare
		}
		if ip := net.ParseIP(host); ip != nil {
			c.IPAddresses = append(c.IPAddresses, ip)
		} else {
			c.DNSNames = append(c.DNSNames, host)
		}
	}
	der, err := x509.MarshalPKCS8PrivateKey(private)
	must(a.t, err)
	return a.sign(c, private), pemFile(a.t, "PRIVATE KEY", der)
}

func (a *Authority) sign(c *x509.Certificate, key ed25519.PrivateKey) (path string) {
	der, err := x509.CreateCertificate(rand.Reader, c, a.root, key.Public(), a.key)
	must(a.t, err)
	return pemFile(a.t, "CERTIFICATE", der)
}

func template() *x509.Certificate {
	now := time.Now()
	return &x509.Certificate{Subject: pkix.Name{CommonName: rand.Text()}, NotBefore: now.Add(-time.Hour), NotAfter: now.Add(24 * time.Hour)}
}

func newKey(t testing.TB) ed25519.PrivateKey {
	_, key, err := ed25519.GenerateKey(nil)
	must(t, err)
	return key
}

func pemFile(t testing.TB, kind string, der []byte) string {
	return SecretFile(t, string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
}
