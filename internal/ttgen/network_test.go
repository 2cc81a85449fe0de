package ttgen

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/util/wholefile"
	"github.com/zcomrt/zcom/tables"
)

func TestNetworkGoesThroughAnImageWithoutTheSecret(t *testing.T) {
	const secret = "correct-horse-battery-staple"
	dir := t.TempDir()
	for name, text := range map[string]string{
		"node.secret": secret,
		"main.answ": `TTGEN
			Node-Definition
			Local-Node 1
			Remote-Node 2 10
			Network-Name "Shop_2"
			NATS-Cluster "a.example:4333" b.example [::1]:5
			Node-Secret "node.secret"
			Node-TLS Certificate="tls/c.pem" Key=k.pem Authority="/pem/ca.pem"
			Allow-Insecure-Nodes
			Node-Heartbeat 7
			End$`,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	compiled, _ := mustLoad(t, filepath.Join(dir, "main.answ"))
	image := filepath.Join(t.TempDir(), "main.tmem")
	if err := wholefile.Write(image, 0o666, compiled.WriteImage); err != nil {
		t.Fatal(err)
	}
	b, _ := mustLoad(t, image)

	want := tables.Network{Flags: tables.NetworkTLS | tables.NetworkInsecure, Heartbeat: 7}
	tables.SetText(want.Name[:], "Shop_2")
	for field, text := range map[*[256]byte]string{
		&want.Cluster[0]: "a.example:4333", &want.Cluster[1]: "b.example:4222", &want.Cluster[2]: "[::1]:5",
		&want.Secret: dir + "/node.secret", &want.Certificate: dir + "/tls/c.pem", &want.Key: dir + "/k.pem", &want.Authority: "/pem/ca.pem",
	} {
		tables.SetText(field[:], text)
	}
	equal(t, "network", b.Network(), &want)
	equal(t, "digest", b.Digest(), compiled.Digest())
	equal(t, "remote node", b.Nodes()[1], tables.Node{Number: 2, Timeout: 10, Flags: tables.NodeValid})
	equal(t, "the secret is in the tables", bytes.Contains(b.Bytes(), []byte(secret)), false)
}

func TestEachNetworkStatementMakesTheTableAndChangesTheDigest(t *testing.T) {
	plain := compileLines(t, inNodes+"Local-Node 1")
	equal(t, "network without a statement", plain.Network(), nil)
	seen := map[[32]byte]string{plain.Digest(): "none"}
	for _, lines := range []string{
		"Network-Name a", "Network-Name b", "NATS-Cluster a", "NATS-Cluster a b c d e f g h", "Node-Secret a", "Node-Secret b",
		"Node-TLS|NATS-Cluster a", "Node-TLS Authority=c|NATS-Cluster a", "Node-TLS Certificate=a Key=b",
		"Allow-Insecure-Nodes", "Node-Heartbeat 1", "Node-Heartbeat 3600",
	} {
		b := compileLines(t, inNodes+"Local-Node 1|"+lines)
		if b.Network() == nil {
			t.Errorf("%s made no table", lines)
		}
		if other, ok := seen[b.Digest()]; ok {
			t.Errorf("%s has the digest of %s", lines, other)
		}
		seen[b.Digest()] = lines
	}
}

func TestPasswordInAClusterAddressIsNotEchoed(t *testing.T) {
	for _, address := range []string{`"nats://me:hunter2@a:1"`, "nats://hunter2@a:1", "a me:hunter2@b"} {
		text, _ := marked(inNodes + ">NATS-Cluster " + address)
		_, _, err := compileText(text)
		wantError(t, err, "Node-Secret")
		equal(t, address+" is echoed", strings.Contains(fmt.Sprint(err), "hunter2"), false)
	}
}
