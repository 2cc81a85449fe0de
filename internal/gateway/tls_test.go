package gateway_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/gateway"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// An authority issues certificates, and keeps them in PEM files.
type authority struct {
	t    *testing.T
	dir  string
	root tls.Certificate
	pool *x509.CertPool
}

func newAuthority(t *testing.T) *authority {
	a := &authority{t: t, dir: t.TempDir(), pool: x509.NewCertPool()}
	a.root = a.sign("authority", &x509.Certificate{IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign})
	a.pool.AddCert(a.root.Leaf)
	return a
}

func (a *authority) path(name string) string { return filepath.Join(a.dir, name) }

func (a *authority) sign(name string, c *x509.Certificate) tls.Certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	rig.OK(a.t, err)
	c.Subject, c.NotBefore, c.NotAfter = pkix.Name{CommonName: name}, time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	parent, signer := a.root.Leaf, a.root.PrivateKey
	if c.IsCA {
		parent, signer = c, key
	}
	certificate, err := x509.CreateCertificate(rand.Reader, c, parent, key.Public(), signer)
	rig.OK(a.t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	rig.OK(a.t, err)
	for file, block := range map[string]*pem.Block{".pem": {Type: "CERTIFICATE", Bytes: certificate}, ".key": {Type: "PRIVATE KEY", Bytes: secret}} {
		rig.OK(a.t, os.WriteFile(a.path(name+file), pem.EncodeToMemory(block), 0o600))
	}
	pair, err := tls.LoadX509KeyPair(a.path(name+".pem"), a.path(name+".key"))
	rig.OK(a.t, err)
	return pair
}

// issue makes a certificate for the host of address.
func (a *authority) issue(name, address string) []tls.Certificate {
	host, _, err := net.SplitHostPort(address)
	rig.OK(a.t, err)
	return []tls.Certificate{a.sign(name, &x509.Certificate{IPAddresses: []net.IP{net.ParseIP(host)}})}
}

// port describes a Listen port that asks for no client certificate.
func (a *authority) port(number int, address string) zcom.PortConfig {
	a.issue("port", address)
	return zcom.PortConfig{Number: number, Listen: address, Certificate: a.path("port.pem"), Key: a.path("port.key")}
}

// options are those of a port that both shows a certificate and checks one.
func (a *authority) options() string {
	return fmt.Sprintf("Certificate=%q Key=%q Authority=%q", a.path("port.pem"), a.path("port.key"), a.path("authority.pem"))
}

// dial leaves any failure of the handshake to the first read.
func (a *authority) dial(address string, config *tls.Config) *peer {
	config.RootCAs = a.pool
	config.ServerName, _, _ = net.SplitHostPort(address)
	c := tls.Client(dial(a.t, address).Conn, config)
	_ = c.Handshake()
	return newPeer(a.t, c)
}

func TestListenWithTLS(t *testing.T) {
	s, pki := serve(t, plan{}), newAuthority(t)
	rig.OK(t, s.Sys.SetPort(s.Ctx, pki.port(0, s.address)))
	s.gateway.SetPatience(time.Hour, time.Hour)
	pki.dial(s.address, &tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11}).ended()
	for i, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		p := pki.dial(s.address, &tls.Config{MaxVersion: version})
		s.status(1, up)
		p.say("a", text(1, 65535))
		s.input(1, "a")
		s.input(1, text(1, 65535))
		p.closeWrite()
		p.hear(s.stall(1)...)
		rig.OK(t, s.app.Control(s.Ctx, s.addr(1), zcom.RequestControl, []byte("disconnect")))
		p.ended()
		s.status(1, down+disconnected)
		rig.Equal(t, "connections", int(s.port(0, 0).Connections), i+1)
	}
}

func TestListenDemandsAClientCertificate(t *testing.T) {
	t.Parallel()
	pki, stranger := newAuthority(t), newAuthority(t)
	s := build(t, plan{terminals: 2, options: pki.options()})
	pki.issue("port", s.address)
	ends := s.start().echo()
	member := pki.issue("member", s.address)
	goesOn := pki.dial(s.address, &tls.Config{Certificates: member}).chatter()

	pki.dial(s.address, &tls.Config{}).ended()
	pki.dial(s.address, &tls.Config{Certificates: stranger.issue("stranger", s.address)}).ended()
	plain := dial(t, s.address)
	plain.say("no handshake")
	plain.ended()
	s.until("all three are counted", func() bool { return s.port(0, 0).Faults == 3 })
	goesOn()
	rig.Equal(t, "connections", s.port(0, 0).Connections, 1)
	rig.Equal(t, "remarks", len(s.said("handshake failed")), 1)

	garbled := pki.dial(s.address, &tls.Config{Certificates: member})
	garbled.ask("a")
	newPeer(t, garbled.Conn.(*tls.Conn).NetConn()).say("no record")
	rig.Equal(t, "the status", receive(t, ends), down+disconnected)
	rig.Equal(t, "faults", s.port(0, 0).Faults, 4)
	rig.Equal(t, "remarks", len(s.said("TLS failed")), 1)
	goesOn()
}

func TestSilentHandshakeTimesOutWithoutATerminal(t *testing.T) {
	t.Parallel()
	pki := newAuthority(t)
	s := build(t, plan{options: pki.options() + " Timeout=1"})
	pki.issue("port", s.address)
	dial(t, s.start().address).ended()
	s.until("it is counted", func() bool { return s.port(0, 0).Faults == 1 })
	rig.Equal(t, "connections", s.port(0, 0).Connections, 0)
}

func TestConnectWithTLS(t *testing.T) {
	t.Parallel()
	pki, stranger := newAuthority(t), newAuthority(t)
	s := build(t, plan{connect: true, options: pki.options()})
	pki.issue("port", s.address)
	l := listen(t, s.address)
	s.send(1, "secret")
	s.start()
	answer := func(config *tls.Config) (*tls.Conn, error) {
		c := tls.Server(accept(t, l).Conn, config)
		return c, c.Handshake()
	}
	for name, certificate := range map[string][]tls.Certificate{
		"another authority": stranger.issue("host", s.address), "another host": pki.issue("host", "127.0.0.1:1"),
	} {
		if _, err := answer(&tls.Config{Certificates: certificate}); err == nil {
			t.Fatalf("it trusted the certificate of %s", name)
		}
	}
	s.until("the port is down", func() bool { return s.port(0, 0).State == tables.PortDown })

	c, err := answer(&tls.Config{Certificates: pki.issue("host", s.address), ClientCAs: pki.pool, ClientAuth: tls.RequireAndVerifyClientCert})
	rig.OK(t, err)
	rig.Equal(t, "its certificate", c.ConnectionState().PeerCertificates[0].Subject.CommonName, "port")
	p := newPeer(t, c)
	p.hear("secret")
	p.say("thanks")
	s.status(1, up)
	s.input(1, "thanks")
	rig.Equal(t, "faults", s.port(0, 0).Faults, 2)
}

func TestConnectWithoutAuthorityTrustsOnlyTheHosts(t *testing.T) {
	t.Parallel()
	s := build(t, plan{connect: true, options: "TLS"})
	l := listen(t, s.address)
	s.start()
	config := &tls.Config{Certificates: newAuthority(t).issue("host", s.address)}
	if tls.Server(accept(t, l).Conn, config).Handshake() == nil {
		t.Fatal("it trusted an unknown authority")
	}
}

func TestBadCertificateFilesStopTheStart(t *testing.T) {
	t.Parallel()
	pki := newAuthority(t)
	s := build(t, plan{options: pki.options()})
	_, _, err := openGateway(s.At, gateway.Options{})
	rig.Fails(t, err, os.ErrNotExist, "port 0:0", "port.pem")
	pki.issue("port", s.address)
	rig.OK(t, os.WriteFile(pki.path("authority.pem"), []byte("nonsense"), 0o600))
	_, _, err = openGateway(s.At, gateway.Options{})
	rig.Mentions(t, fmt.Sprint(err), "port 0:0", "holds no certificate")
}
