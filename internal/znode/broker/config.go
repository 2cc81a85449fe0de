package broker

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"regexp"
	"time"
)

const (
	defaultNetwork   = "zcom"
	defaultListen    = "127.0.0.1:8000"
	defaultHeartbeat = 5 * time.Second
)

// A Config says how a node reaches the others.
type Config struct {
	Network   string              // Letters, digits, - and _. Empty means "zcom".
	Node      uint16              // Our number.
	Listen    string              // Where our own server listens, as "host:port". Empty means 127.0.0.1:8000.
	Remotes   map[uint16][]string // Each other node's links. With Cluster, each has just link 0, whatever is here.
	Cluster   []string            // Servers to use instead of our own and the Remotes'.
	Dir       string              // For our own server's files. It is made, and removed by Close.
	Heartbeat time.Duration       // A connection that is silent for this long is dead. 0 means 5 s.

	TLS, Insecure                       bool
	Secret, Certificate, Key, Authority string // Paths, or empty.

	// The functions are called from the broker's goroutines, perhaps before Open
	// has returned, and never after Close has. They must not call Close.

	// Receive gets every frame that comes, and may keep it. Calls can overlap, and do not wait long.
	Receive func(frame []byte)
	// Connected says that a link has just become usable, so that earlier frames may have been lost.
	Connected func(node uint16, link int)
	// Log is told of problems, and of their end. It should summarise floods, and may be nil.
	Log *slog.Logger
}

// settings are a Config that has been checked, with its defaults filled in and its files read.
type settings struct {
	Config
	names
	listen *net.TCPAddr // Listen, resolved. Nil with a cluster.
	secret secret
	tls    tlsConfigs
}

// Check reports what is wrong with c, as far as that can be known without a socket.
func Check(c Config) error {
	_, err := settle(c)
	return err
}

var networkName = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

func settle(c Config) (*settings, error) {
	c.Network = cmp.Or(c.Network, defaultNetwork)
	c.Listen = cmp.Or(c.Listen, defaultListen)
	c.TLS = c.TLS || c.Certificate != "" || c.Key != "" || c.Authority != ""
	if c.Heartbeat <= 0 {
		c.Heartbeat = defaultHeartbeat
	}
	if !networkName.MatchString(c.Network) {
		return nil, fmt.Errorf("the network's name, %q, may have only letters, digits, - and _; change Network-Name", c.Network)
	}

	s := &settings{Config: c, names: names{c.Network}}
	var err error
	if !s.clustered() {
		if s.listen, err = net.ResolveTCPAddr("tcp", c.Listen); err != nil {
			return nil, fmt.Errorf("find the address in Local-Node: %w", err)
		}
	}
	if err := errors.Join(s.checkListener(), s.checkDestinations()); err != nil {
		return nil, err
	}
	if s.secret, err = readSecret(c.Secret, s.clustered()); err != nil {
		return nil, err
	}
	if s.tls, err = readTLS(c); err != nil {
		return nil, err
	}
	return s, nil
}

func (c *Config) clustered() bool { return len(c.Cluster) > 0 }
