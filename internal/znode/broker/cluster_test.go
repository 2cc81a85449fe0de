package broker

import (
	"bytes"
	"net"
	"os"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nkeys"

	"github.com/zcomrt/zcom/internal/test/brokertest"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func onCluster(t testing.TB, c *brokertest.Cluster, secret string) []Config {
	configs := mesh(t, 2)
	for i := range configs {
		configs[i].Cluster, configs[i].Secret = c.Addresses, secret
	}
	return configs
}

// awaitStream waits until frames come through the stream, and not past it.
func (s *station) awaitStream(replicas int) {
	s.t.Helper()
	const withoutBypass = 4 // Deliveries, pings, answers and the replies to requests.
	eventually(s.t, "the stream works", func() bool {
		info, session := s.streamInfo(), s.home.current.Load()
		return info != nil && info.Config.Replicas == replicas && info.State.LastSeq > 0 && info.State.Msgs == 0 &&
			session != nil && session.NumSubscriptions() == withoutBypass
	})
}

func TestSmallMaxPayload(t *testing.T) {
	t.Parallel()
	c := brokertest.StartCluster(t, 1, func(o *server.Options) { o.MaxPayload = 1024 })
	configs := onCluster(t, c, "")
	one, two := pair(t, configs)
	two.awaitStream(1)
	rig.Equal(t, "MaxFrame", one.MaxFrame(), 1024)
	frame := bytes.Repeat([]byte("x"), 1024)
	rig.Fails(t, one.Post(2, 0, append(frame, 0)), nats.ErrMaxPayload)
	rig.OK(t, one.Post(2, 0, frame))
	two.expect(frame)
	converse(one, two, 0)

	l, err := net.Listen("tcp", configs[0].Listen)
	rig.OK(t, err)
	rig.OK(t, l.Close())
	_, err = os.Stat(configs[0].Dir)
	rig.Fails(t, err, os.ErrNotExist)
}

func TestLostStreamIsMadeAgain(t *testing.T) {
	t.Parallel()
	c := brokertest.StartCluster(t, 1)
	c.Stop(0)
	configs := onCluster(t, c, "")
	one, two := open(t, configs[0]), open(t, configs[1])
	one.awaitRemark("refused")
	for range 2 {
		c.Start(0)
		two.awaitStream(1)
		two.reach(one.Post, []byte("after a start"))
		c.Stop(0)
	}
	c.Start(0)
	two.awaitStream(1)
	rig.OK(t, two.deleteStream(t.Context(), two.home.current.Load()))
	two.awaitStream(1)
	two.reach(one.Post, []byte("after the deletion"))
}

func TestStreamKeepsFramesForANodeThatIsAway(t *testing.T) {
	t.Parallel()
	configs := onCluster(t, brokertest.StartCluster(t, 1), "")
	one, two := pair(t, configs)
	two.awaitStream(1)
	two.Close()
	js, err := jetstream.New(one.home.current.Load().Conn)
	rig.OK(t, err)
	eventually(t, "the server has missed it", func() bool {
		consumer, err := js.PushConsumer(t.Context(), two.nodeName(2), consumerName)
		return err == nil && !consumer.CachedInfo().PushBound
	})
	rig.OK(t, one.Post(2, 0, []byte("meanwhile")))
	open(t, configs[1]).expect([]byte("meanwhile"))
}

func TestThreeServers(t *testing.T) {
	t.Parallel()
	c := brokertest.StartCluster(t, 3)
	one, two := pair(t, onCluster(t, c, ""))
	two.awaitStream(3)
	converse(one, two, 0)
	heals := func(after string) {
		start := time.Now()
		two.reach(one.Post, []byte(after))
		one.reach(two.Post, []byte(after))
		t.Logf("frames pass %v after %s", time.Since(start), after)
	}

	leader := c.StreamLeader(two.nodeName(2))
	c.Stop(leader)
	heals("the leader's end")
	c.Stop((leader + 1) % 3)
	heals("the loss of the quorum")
	c.Stop((leader + 2) % 3)
	for i := range 3 {
		c.Start(i)
	}
	heals("a restart of all")
	if effort.Exhaustive() {
		two.awaitStream(3)
	}
}

func TestClusterWithoutJetStreamIsRemarked(t *testing.T) {
	t.Parallel()
	c := brokertest.StartCluster(t, 1, func(o *server.Options) { o.JetStream = false })
	one, two := pair(t, onCluster(t, c, ""))
	two.awaitRemark("has JetStream")
	converse(one, two, 0)
}

// An identity is a NATS key pair.
type identity struct {
	nkeys.KeyPair
	public string
	seed   []byte
}

func newIdentity(t *testing.T, kind nkeys.PrefixByte) (id identity) {
	var err error
	id.KeyPair, err = nkeys.CreatePair(kind)
	rig.OK(t, err)
	id.public, err = id.PublicKey()
	rig.OK(t, err)
	id.seed, err = id.Seed()
	rig.OK(t, err)
	return id
}

// operatorMode returns a .creds file for user, and the options of a server that honours it.
func operatorMode(t *testing.T, user, account identity) (string, func(*server.Options)) {
	operator, resolver := newIdentity(t, nkeys.PrefixByteOperator), &server.MemAccResolver{}
	system := newIdentity(t, nkeys.PrefixByteAccount)
	withJetStream := jwt.NewAccountClaims(account.public)
	withJetStream.Limits.MemoryStorage = jwt.NoLimit
	for _, claims := range []*jwt.AccountClaims{jwt.NewAccountClaims(system.public), withJetStream} {
		token, err := claims.Encode(operator)
		rig.OK(t, err)
		rig.OK(t, resolver.Store(claims.Subject, token))
	}
	token, err := jwt.NewUserClaims(user.public).Encode(account)
	rig.OK(t, err)
	creds, err := jwt.FormatUserConfig(token, user.seed)
	rig.OK(t, err)
	return string(creds), func(o *server.Options) {
		o.TrustedKeys, o.AccountResolver, o.SystemAccount = []string{operator.public}, resolver, system.public
	}
}

func TestKindsOfCredentials(t *testing.T) {
	t.Parallel()
	user, account := newIdentity(t, nkeys.PrefixByteUser), newIdentity(t, nkeys.PrefixByteAccount)
	creds, trustOperator := operatorMode(t, user, account)
	// These are the permissions that the documentation asks for.
	least := &server.Permissions{
		Publish: &server.SubjectPermission{Allow: []string{
			"zcom.zcom.>", "$JS.API.STREAM.INFO.*", "$JS.API.STREAM.CREATE.*", "$JS.API.STREAM.UPDATE.*",
			"$JS.API.STREAM.DELETE.*", "$JS.API.CONSUMER.CREATE.*.node",
		}},
		Subscribe: &server.SubjectPermission{Allow: []string{"zcom.zcom.>"}},
	}
	for name, test := range map[string]struct {
		secret string
		adjust func(*server.Options)
	}{
		"token": {testToken, func(o *server.Options) { o.Authorization = testToken }},
		"password": {"node:" + testToken, func(o *server.Options) {
			o.Users = []*server.User{{Username: "node", Password: testToken, Permissions: least}}
		}},
		"seed":  {string(user.seed), func(o *server.Options) { o.Nkeys = []*server.NkeyUser{{Nkey: user.public}} }},
		"creds": {creds, trustOperator},
	} {
		t.Run(name, func(t *testing.T) {
			c := brokertest.StartCluster(t, 1, test.adjust)
			if test.secret == creds {
				c.LoadAccount(account.public)
			}
			one, two := pair(t, onCluster(t, c, brokertest.SecretFile(t, test.secret+"\n")))
			two.awaitStream(1)
			converse(one, two, 0)
			rig.Equal(t, "remarks", two.said("NATS"), 0)
			open(t, onCluster(t, c, "")[0]).awaitRemark("check Node-Secret")
		})
	}
}
