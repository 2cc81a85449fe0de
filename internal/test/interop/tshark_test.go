package interop

import (
	"bytes"
	"encoding/asn1"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/gateway/osi"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

const accessPoint = `ACCESS-POINT SHOP,T-SEL=C'SHOP',TSEL-FORMAT=T,S-SEL=(C'S1',ASCII),P-SEL=X'0001',AEQ=12 -
  ,LISTENER-HOST=127.0.0.1,LISTENER-PORT=$PORT,T-PROT=RFC1006,CONNECTIONS=1,RECEIVER=DESK
END
`

// What a caller says, written out here so that none of it comes from our encoders.
const (
	shop = "E2C8D6D7 40404040" // In TRANSDATA format.
	cr   = "0300001C 17E0 0000 0042 00 C0010A C1024A53 C208" + shop

	calledS, calledP, calledAEQ, version2 = "3402 5331", "8202 0001", "A303 02010C", "160102"

	connect = "03000081 02F080" +
		"0D78 0506 130100" + version2 + "1402 0002 3302 4A53" + calledS + "C162" + // CONNECT,
		"3160 A003 800101 A259 8102 0002" + calledP + // CP,
		"A431 300F 020101 0604 52010001 3004 06025101" + // its contexts: ACSE's,
		"300E 020103 0603 883702 3004 06025101" + // one in BER,
		"300E 020105 0603 883703 3004 06022A09" + // and one that is not;
		"611C 301A 020101 A015 6013 A105 0603883701 A205 0603883704" + calledAEQ // AARQ.

	hello  = "0300001B 02F080 01000100 610E 300C 020103 A007 0405 68656C6C6F"
	finish = "03000019 02F080 0910 C10E 610C 300A 020101 A005 6203 800100"
)

// What tshark should find in zmon's answers.
const (
	confirmed = "tpkt cotp cotp.type=0x0d"
	accepted  = confirmed + ` ses ses.type=14 ses.duplex=1 ses.called_session_selector=53:31
		pres pres.cpapdu pres.responding_presentation_selector=00:01 pres.result=0 pres.transfer_syntax_name=2.1.1
		acse acse.aare_element acse.aSO_context_name=2.999.1 acse.result=0 acse.service_user=0`
	refused = confirmed + " ses.type=12"
	aborted = "ses.type=25 ses.transport_flags.connection=1"
)

func (c *tap) say(t *testing.T, text string) {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	rig.OK(t, err)
	_, err = c.Write(b)
	rig.OK(t, err)
}

// ask says something, and waits for one TPKT.
func (c *tap) ask(t *testing.T, text string) {
	t.Helper()
	c.say(t, text)
	var header [4]byte
	_, err := io.ReadFull(c, header[:])
	rig.OK(t, err)
	_, err = io.CopyN(io.Discard, c, int64(header[2])<<8+int64(header[3])-4)
	rig.OK(t, err)
}

// awaitClose waits for zmon to close the connection.
func (c *tap) awaitClose(t *testing.T) {
	t.Helper()
	_, err := io.Copy(io.Discard, c)
	rig.OK(t, err)
}

func openShop(t *testing.T) (s *site, port string) {
	child.Needs(t, "tshark")
	port = rig.FreePort(t)
	return serve(t, accessPoint, port), port
}

func associate(t *testing.T, port, connect string) *tap {
	c := dial(t, port)
	c.ask(t, cr)
	c.ask(t, connect)
	return c
}

// octets returns an encoded octet string of n bytes.
func octets(t *testing.T, n int) []byte {
	b, err := asn1.Marshal(rig.Payload(n, n))
	rig.OK(t, err)
	return b
}

// carried is the field in which tshark shows a message.
func carried(message []byte) string {
	return "pres.octet_aligned=" + strings.ReplaceAll(fmt.Sprintf("% x", message), " ", ":")
}

// released has a whole association, in which zmon answers a greeting with reply.
func released(t *testing.T, reply []byte) *tap {
	s, port := openShop(t)
	c := associate(t, port, connect)
	c.say(t, hello)
	rig.OK(t, s.desk.Reply(s.Ctx, s.input(t, []byte("\x04\x05hello")), reply))
	c.ask(t, "")
	c.say(t, finish)
	c.awaitClose(t)
	return c
}

func TestTsharkReadsAnAssociation(t *testing.T) {
	reply := octets(t, 200)
	released(t, reply).judge(t, accepted, "cotp.destref=0x0042 cotp.tpdu_size=1024 ses.protocol_version2=1",
		"pres.result=2 pres.provider_reason=2",
		"ses.type=1 pres.presentation_context_identifier=3", carried(reply),
		"ses.type=10 acse.rlre_element acse.reason=0")
}

func TestTsharkNoticesACorruptedByte(t *testing.T) {
	c := released(t, octets(t, 5))
	for layer, mark := range map[string]string{
		"transport": "\xc0\x01", "session": "\x14\x02", "presentation": "\x83\x02", "ACSE": "\xa2\x03", "data": "\x81\x07",
	} {
		t.Run(layer, func(t *testing.T) {
			turns := slices.Clone(c.turns)
			i := slices.IndexFunc(turns, func(u turn) bool { return u.zmon && bytes.Contains(u.bytes, []byte(mark)) })
			turns[i].bytes = bytes.Replace(turns[i].bytes, []byte(mark), []byte{mark[0], 0x7f}, 1) // It is a length.
			if len(dissect(t, turns).complaints) == 0 {
				t.Errorf("tshark finds nothing wrong with % X", turns[i].bytes)
			}
		})
	}
}

func TestTsharkReadsSegmentedDataAndAnAbort(t *testing.T) {
	s, port := openShop(t)
	c := dial(t, port)
	transport, err := osi.Connect(c, nil, []byte("\xe2\xc8\xd6\xd7\x40\x40\x40\x40"))
	rig.OK(t, err)
	codec, err := transport.Associate(osi.Address{Session: []byte("S1"), Presentation: []byte{0, 1}, AEQ: 12})
	rig.OK(t, err)

	question, answer := octets(t, 5000), octets(t, frame.Max-4)
	_, err = c.Write(codec.Encode(nil, question))
	rig.OK(t, err)
	m := s.input(t, question)
	association := m.From
	rig.OK(t, s.desk.Reply(s.Ctx, m, answer))
	rig.OK(t, s.desk.Control(s.Ctx, association, zcom.RequestControl, []byte("disconnect")))
	c.awaitClose(t)
	c.judge(t, accepted, "cotp.tpdu_size=2048 cotp.eot=0 cotp.segment.count=33", carried(answer),
		aborted, "ses.transport_flags.user_abort=1 pres.aru_ppdu acse.abrt_element acse.abort_source=0")
}

func TestTsharkReadsSessionVersion1(t *testing.T) {
	s, port := openShop(t)
	c := associate(t, port, strings.Replace(connect, version2, "160101", 1))
	c.say(t, hello)
	rig.OK(t, s.desk.Control(s.Ctx, s.input(t, []byte("\x04\x05hello")).From, zcom.RequestControl, []byte("disconnect")))
	c.awaitClose(t)
	c.judge(t, accepted, "ses.protocol_version1=1 ses.protocol_version2=0", aborted, "ses.transport_flags.user_abort=1")
}

func TestTsharkReadsAnAbortForBadInput(t *testing.T) {
	_, port := openShop(t)
	c := associate(t, port, connect)
	c.say(t, "03000009 02F080 0A00") // A DISCONNECT that answers nothing.
	c.awaitClose(t)
	c.judge(t, accepted, aborted, "ses.transport_flags.protocol_error=1")
}

func TestTsharkReadsEachRefusal(t *testing.T) {
	_, port := openShop(t)
	for _, r := range []struct{ name, right, wrong, fields string }{
		{"S-selector", calledS, "3402 5332", "ses.reason_code=129"},
		{"P-selector", calledP, "8202 0009", "ses.reason_code=2 pres.cprtype pres.provider_reason=3"},
		{"AEQ", calledAEQ, "A303 02010D", "ses.reason_code=2 pres.cprtype acse.aare_element acse.result=1 acse.service_user=9"},
	} {
		t.Run(r.name, func(t *testing.T) {
			c := associate(t, port, strings.Replace(connect, r.right, r.wrong, 1))
			c.awaitClose(t)
			c.judge(t, refused, r.fields)
		})
	}
	for _, r := range []struct{ name, says, fields string }{
		{"T-selector", strings.Replace(cr, shop, "53484F50 20202020", 1), "cotp.type=0x08 cotp.destref=0x0042 cotp.cause=3"},
		{"no CR", "03000007 02F080", "cotp.type=0x07 cotp.reject_cause=2"},
	} {
		t.Run(r.name, func(t *testing.T) {
			c := dial(t, port)
			c.say(t, r.says)
			c.awaitClose(t)
			c.judge(t, r.fields)
		})
	}
	t.Run("congestion", func(t *testing.T) {
		associate(t, port, connect)
		c := associate(t, port, connect)
		c.awaitClose(t)
		c.judge(t, refused, "ses.reason_code=1")
	})
}

func TestTsharkReadsOurCall(t *testing.T) {
	child.Needs(t, "tshark")
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	rig.OK(t, err)
	defer func() { rig.OK(t, listener.Close()) }()
	rig.OK(t, listener.SetDeadline(time.Now().Add(child.Patience)))
	s := serve(t, calledPTERM, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)).listenTo(t, "NODE")
	conn, err := listener.Accept()
	rig.OK(t, err)

	c := newTap(t, conn)
	c.ask(t, "")
	c.say(t, "0300000E 09D0 0001 0042 00 C00107"+"03000009 02F080 6869")
	m := s.input(t, []byte("hi"))
	partner := m.From
	rig.OK(t, s.desk.Reply(s.Ctx, m, bytes.Repeat([]byte("x"), 300)))
	rig.OK(t, s.desk.Control(s.Ctx, partner, zcom.RequestControl, []byte("disconnect")))
	c.awaitClose(t)
	c.judge(t, "cotp.type=0x0e cotp.class=0 cotp.src-tsap=ZC cotp.dst-tsap=JS cotp.tpdu_size=2048",
		"cotp.segment.count=3 cotp.reassembled.length=300")
}
