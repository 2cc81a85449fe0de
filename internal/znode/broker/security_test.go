package broker

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"golang.org/x/text/encoding/unicode"

	"github.com/zcomrt/zcom/internal/test/brokertest"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestCheck(t *testing.T) {
	t.Parallel()
	file := func(text string) string { return brokertest.SecretFile(t, text) }
	good, authority := file(testToken), brokertest.NewAuthority(t)
	certificate, key := authority.Issue("127.0.0.1")
	const beyond = "192.0.2.1:8000"
	far, cluster := map[uint16][]string{2: {beyond}}, []string{"127.0.0.1:4222"}
	for _, test := range []struct {
		config Config
		want   string // Empty if it is sound.
	}{
		{Config{}, ""},
		{Config{Listen: "localhost:1"}, ""},
		{Config{Listen: "[::1]:1"}, ""},
		{Config{Listen: beyond, Insecure: true}, ""},
		{Config{Listen: beyond, Secret: good, Certificate: certificate, Key: key}, ""},
		{Config{Listen: beyond, Cluster: cluster, TLS: true}, ""},
		{Config{Listen: beyond}, `add Node-Secret "FILE" and Node-TLS Certificate="FILE" Key="FILE", or else Allow-Insecure-Nodes`},
		{Config{Listen: ":1", Secret: good}, "add Node-TLS"},
		{Config{Listen: "0.0.0.0:1", Certificate: certificate, Key: key}, `add Node-Secret "FILE", or`},
		{Config{Listen: "nonsense"}, "Local-Node"},
		{Config{Network: "a.b"}, "Network-Name"},

		{Config{Remotes: far}, ""},
		{Config{Remotes: far, Secret: good, Insecure: true}, ""},
		{Config{Remotes: far, Secret: good}, "in the clear"},
		{Config{Cluster: []string{beyond}, Secret: good}, "in the clear"},
		{Config{Cluster: []string{testToken + "@127.0.0.1:1"}}, "not of the form"},

		{Config{Secret: good + ".absent"}, "no such file"},
		{Config{Secret: t.TempDir()}, "not a plain file"},
		{Config{Secret: file(" \n")}, "shorter than 16"},
		{Config{Secret: file("user:password")}, "shorter than 16"},
		{Config{Secret: file(testToken + "\nmore")}, "not one line"},
		{Config{Secret: file(testToken + ":"), Cluster: cluster}, "user:password"},
		{Config{Secret: file("SU" + strings.Repeat("A", 56)), Cluster: cluster}, "no valid seed"},
		{Config{Secret: file("-----BEGIN NATS USER JWT-----\n" + testToken), Cluster: cluster}, "no valid seed"},

		{Config{TLS: true}, "needs a certificate"},
		{Config{Key: key}, "go together"},
		{Config{Certificate: certificate, Key: good}, "for Node-TLS"},
		{Config{Certificate: certificate, Key: key, Authority: good}, "holds no certificate"},
	} {
		err := Check(test.config)
		if got := fmt.Sprint(err); (err == nil) != (test.want == "") || !strings.Contains(got, test.want) || strings.Contains(got, testToken) {
			t.Errorf("%+v\ngave %v, want %q", test.config, err, test.want)
		}
	}
}

func TestSecretIsTrimmedAndItsModeRemarked(t *testing.T) {
	t.Parallel()
	configs := mesh(t, 2)
	configs[0].Secret = brokertest.SecretFile(t, testToken)
	configs[1].Secret = brokertest.SecretFile(t, "\uFEFF "+testToken+"\r\n")
	rig.OK(t, os.Chmod(configs[1].Secret, 0o644))
	one, two := pair(t, configs)
	converse(one, two, 0)
	rig.Equal(t, "remarks on the private file", one.said("chmod"), 0)
	rig.Equal(t, "remarks on the public one", two.said("chmod"), 1)
}

func TestWrongOrMissingSecretIsRemarkedOnce(t *testing.T) {
	t.Parallel()
	for name, secret := range map[string]string{"wrong": brokertest.SecretFile(t, testToken+"!"), "missing": ""} {
		t.Run(name, func(t *testing.T) {
			configs := mesh(t, 2)
			v := newValve(t, configs[1].Listen)
			configs[0].Remotes[2] = []string{v.address}
			configs[0].Secret, configs[1].Secret = secret, brokertest.SecretFile(t, testToken)
			two, one := open(t, configs[1]), open(t, configs[0])
			eventually(t, "it has tried often", func() bool { return v.accepted.Load() > 4 })
			rig.Fails(t, one.Post(2, 0, nil), errNotConnected)
			rig.Equal(t, "the caller's remarks", one.said("check Node-Secret"), 1)
			rig.Equal(t, "the server's remarks", two.said("its secret is wrong"), 1)

			two.Close()
			configs[1].Secret = secret
			open(t, configs[1])
			one.awaitRemark("connected to node 2")
		})
	}
}

func TestRemarksHideTheSecretThatAServerQuotes(t *testing.T) {
	t.Parallel()
	configs := mesh(t, 2)
	configs[0].Secret = brokertest.SecretFile(t, testToken)
	configs[1].Network = testToken // It becomes part of that server's name.
	two, err := Open(configs[1])
	rig.OK(t, err)
	defer two.Close()
	open(t, configs[0]).awaitRemark(`"zcom_[secret]_2"`)
}

func TestOtherNodesCannotTouchTheStream(t *testing.T) {
	t.Parallel()
	s := open(t, mesh(t, 1)[0])
	conn, err := nats.Connect(s.Listen, nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
	rig.OK(t, err)
	defer conn.Close()
	rig.OK(t, conn.Publish("$JS.API.STREAM.DELETE."+s.nodeName(1), nil))
	rig.OK(t, conn.Flush())
	rig.Fails(t, conn.LastError(), nats.ErrPermissionViolation, "Publish")
	_, err = conn.SubscribeSync(s.deliverSubject(1))
	rig.OK(t, err)
	rig.OK(t, conn.Flush())
	rig.Fails(t, conn.LastError(), nats.ErrPermissionViolation, "Subscription")
	s.awaitRemark("not for other nodes")
}

func secured(t *testing.T) []Config {
	configs, authority := mesh(t, 2), brokertest.NewAuthority(t)
	for i := range configs {
		c := &configs[i]
		c.TLS, c.Authority, c.Secret = true, authority.Path, brokertest.SecretFile(t, testToken)
		c.Certificate, c.Key = authority.Issue(c.Listen)
	}
	return configs
}

func TestTLS(t *testing.T) {
	t.Parallel()
	one, two := pair(t, secured(t))
	converse(one, two, 0)
	converse(two, one, 0)
}

func TestCredentialsAreReadHoweverTheyWereSaved(t *testing.T) {
	t.Parallel()
	configs := secured(t)
	for _, path := range []string{configs[0].Secret, configs[0].Certificate, configs[0].Key, configs[0].Authority} {
		plain, err := os.ReadFile(path)
		rig.OK(t, err)
		saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(plain)
		rig.OK(t, err)
		rig.OK(t, os.WriteFile(path, saved, 0o600))
	}
	one, two := pair(t, configs)
	converse(one, two, 0)
}

func TestStrangersCertificateFailsBothWays(t *testing.T) {
	t.Parallel()
	configs := secured(t)
	configs[0].Certificate, configs[0].Key = brokertest.NewAuthority(t).Issue(configs[0].Listen)
	one, two := open(t, configs[0]), open(t, configs[1])
	two.awaitRemark("unknown authority")
	two.awaitRemark("its TLS handshake failed")
	one.awaitRemark("; check Node-TLS")
	rig.Fails(t, one.Post(2, 0, nil), errNotConnected)
	rig.Fails(t, two.Post(1, 0, nil), errNotConnected)
}

func TestTLSIsNotGivenUpForAServerWithout(t *testing.T) {
	t.Parallel()
	configs := secured(t)
	plain := &configs[1]
	plain.TLS, plain.Certificate, plain.Key, plain.Authority = false, "", "", ""
	open(t, *plain)
	one := open(t, configs[0])
	one.awaitRemark("does not offer it")
	rig.Fails(t, one.Post(2, 0, nil), errNotConnected)
}
