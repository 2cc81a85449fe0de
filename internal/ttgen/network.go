package ttgen

import (
	"regexp"
	"slices"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

const (
	clusterKeyword = "NATS-Cluster"
	nodeTLSKeyword = "Node-TLS"

	defaultNATSPort = "4222"
	maxHeartbeat    = 3600
)

func networkStatements() []statement {
	define := func(keyword, operandsForm string, handle func(*operands, *tables.Network)) statement {
		return statement{keyword, nodeSection, keyword + operandsForm, func(c *compiler, o *operands) {
			c.once(o, keyword)
			if c.network == nil {
				c.network = &tables.Network{}
			}
			handle(o, c.network)
		}}
	}
	return []statement{
		define("Network-Name", ` "NAME"`, (*operands).networkName),
		define(clusterKeyword, ` "HOST:PORT"... (up to 8)`, (*operands).natsCluster),
		define("Node-Secret", ` "FILE"`, func(o *operands, n *tables.Network) { o.path("Node-Secret", "a file", n.Secret[:]) }),
		define(nodeTLSKeyword, ` [Certificate="FILE" Key="FILE"] [Authority="FILE"]`, (*operands).nodeTLS),
		define("Allow-Insecure-Nodes", ", on a line of its own", func(_ *operands, n *tables.Network) { n.Flags |= tables.NetworkInsecure }),
		define("Node-Heartbeat", " SECONDS", func(o *operands, n *tables.Network) {
			n.Heartbeat = uint32(o.number("the heartbeat in seconds", 1, maxHeartbeat))
		}),
	}
}

// The name becomes part of NATS's subjects and stream names.
var networkNameForm = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

func (o *operands) networkName(n *tables.Network) {
	name := o.word("the network's name")
	if !networkNameForm.MatchString(name) || len(name) >= len(n.Name) {
		o.errorf("the network's name, %s, must be 1 to %d letters, digits, - and _", quote(name), len(n.Name)-1)
	}
	tables.SetText(n.Name[:], name)
}

func (o *operands) natsCluster(n *tables.Network) {
	// Not echoed, since it may be a URL with a password.
	if slices.ContainsFunc(o.fields, func(f field) bool { return strings.ContainsAny(f.text, "@/") }) {
		o.abandonf(`an address is not of the form "host:port"; leave out nats://, and put credentials in the file of Node-Secret`)
	}
	for i := 0; i == 0 || i < len(n.Cluster) && o.more(); i++ {
		tables.SetText(n.Cluster[i][:], o.dialAddress(defaultNATSPort))
	}
}

func (o *operands) nodeTLS(n *tables.Network) {
	n.Flags |= tables.NetworkTLS
	files := map[string]*[256]byte{"Certificate": &n.Certificate, "Key": &n.Key, "Authority": &n.Authority}
	for o.more() {
		name := o.option("Certificate", "Key", "Authority")
		if name == "" {
			o.lost, o.fields = true, nil
			break
		}
		if files[name][0] != 0 {
			o.errorf("%s is given twice; keep one", name)
		}
		o.pemPath(name, files[name][:])
	}
	if (n.Certificate[0] == 0) != (n.Key[0] == 0) {
		o.abandonf("a certificate and its key go together; give Node-TLS both")
	}
	if o.lost {
		n.Flags &^= tables.NetworkTLS // Spares the line a second error from checkNetwork.
	}
}

// checkNetwork reports what only a cluster can do without. Whether a node is
// secure enough for its address is left to the monitor, which can resolve it.
func (c *compiler) checkNetwork() {
	if _, clustered := c.given[clusterKeyword]; clustered {
		return
	}
	for _, at := range c.hostlessAt {
		c.errorf(at, `the address is missing; add the "HOST:PORT" where that node listens, or a NATS-Cluster line`)
	}
	if n := c.network; n != nil && n.Flags&tables.NetworkTLS != 0 && n.Certificate[0] == 0 {
		c.errorf(c.where(nodeTLSKeyword), `a node that runs its own server needs a certificate; add Certificate="FILE" Key="FILE" to Node-TLS`)
	}
}
