package interop

import (
	"bytes"
	"encoding/binary"
	"encoding/xml"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A turn is what one end said before the other spoke.
type turn struct {
	zmon  bool
	bytes []byte
}

// A tap is a connection with zmon that keeps what passes.
type tap struct {
	conn  net.Conn
	turns []turn
}

func newTap(t *testing.T, conn net.Conn) *tap {
	t.Cleanup(func() { _ = conn.Close() }) // The test may have closed it.
	rig.OK(t, conn.SetDeadline(time.Now().Add(child.Patience)))
	return &tap{conn: conn}
}

func dial(t *testing.T, port string) *tap {
	conn, err := net.Dial("tcp", "127.0.0.1:"+port)
	rig.OK(t, err)
	return newTap(t, conn)
}

func (c *tap) Read(b []byte) (int, error) {
	n, err := c.conn.Read(b)
	c.keep(true, b[:n])
	return n, err
}

func (c *tap) Write(b []byte) (int, error) {
	n, err := c.conn.Write(b)
	c.keep(false, b[:n])
	return n, err
}

func (c *tap) keep(zmon bool, b []byte) {
	if len(c.turns) == 0 || c.turns[len(c.turns)-1].zmon != zmon {
		c.turns = append(c.turns, turn{zmon: zmon})
	}
	last := &c.turns[len(c.turns)-1]
	last.bytes = append(last.bytes, b...)
}

// In a capture zmon is at the standard port, where tshark looks for TPKTs.
const zmonPort, partnerPort = 102, 40000

// pcap returns the turns as a capture file of IPv4 packets, each of which is acknowledged.
func pcap(turns []turn) []byte {
	const rawIP, segmentSize = 101, 1460
	order := binary.BigEndian
	file := order.AppendUint32([]byte("\xa1\xb2\xc3\xd4\x00\x02\x00\x04\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\xff\xff"), rawIP)
	ports, sent := map[bool]uint16{true: zmonPort, false: partnerPort}, map[bool]uint32{true: 1, false: 1}
	add := func(zmon bool, data []byte) {
		// tshark checks neither checksum unless it is asked to.
		p := order.AppendUint16([]byte{0x45, 0}, uint16(40+len(data)))
		p = append(p, 0, 0, 0x40, 0, 64, 6, 0, 0, 127, 0, 0, 1, 127, 0, 0, 1)
		p = order.AppendUint16(order.AppendUint16(p, ports[zmon]), ports[!zmon])
		p = order.AppendUint32(order.AppendUint32(p, sent[zmon]), sent[!zmon])
		p = append(append(p, 0x50, 0x10, 0xff, 0xff, 0, 0, 0, 0), data...)
		sent[zmon] += uint32(len(data))
		file = order.AppendUint64(file, 0) // The time.
		file = append(order.AppendUint32(order.AppendUint32(file, uint32(len(p))), uint32(len(p))), p...)
	}
	for _, turn := range turns {
		for data := range slices.Chunk(turn.bytes, segmentSize) {
			add(turn.zmon, data)
			add(!turn.zmon, nil)
		}
	}
	return file
}

// A node is a packet, protocol or field in tshark's PDML.
type node struct {
	Name     string `xml:"name,attr"`
	Show     string `xml:"show,attr"`
	Label    string `xml:"showname,attr"`
	Children []node `xml:",any"`
}

func (n *node) walk(visit func(*node)) {
	visit(n)
	for i := range n.Children {
		n.Children[i].walk(visit)
	}
}

// A verdict is what tshark makes of a conversation.
type verdict struct {
	seen       []string // "name" and "name=value" for each protocol and field in zmon's packets.
	complaints []string // About either end's.
}

func dissect(t *testing.T, turns []turn) (v verdict) {
	t.Helper()
	home := t.TempDir() // So that nobody's preferences count.
	file := filepath.Join(home, "conversation.pcap")
	rig.OK(t, os.WriteFile(file, pcap(turns), 0o600))
	// It is told that the data's abstract syntax is an octet string, or it would warn that it
	// knows none; and not to guess that bare transport data is T.125, which it does for most text.
	cmd := exec.Command("tshark", "-n", "-r", file, "-T", "pdml",
		"-o", `uat:oid:"2.999.2","example","OctetString"`, "--disable-protocol", "t125")
	var remarks bytes.Buffer
	cmd.Env, cmd.Stderr = append(os.Environ(), "WIRESHARK_CONFIG_DIR="+home), &remarks
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("tshark: %v\n%s", err, &remarks)
	}
	var capture node
	rig.OK(t, xml.Unmarshal(out, &capture))
	for _, packet := range capture.Children {
		var seen []string
		packet.walk(func(n *node) {
			seen = append(seen, n.Name, n.Name+"="+n.Show)
			// It chats about every CR, CC and DR.
			if n.Name == "_ws.malformed" || n.Name == "_ws.expert" && !strings.Contains(n.Label, "(Chat/Sequence)") {
				v.complaints = append(v.complaints, n.Label)
			}
		})
		if slices.Contains(seen, "tcp.srcport=102") {
			v.seen = append(v.seen, seen...)
		}
	}
	return v
}

// judge fails the test if tshark complains, or misses any of the fields in what zmon sent.
func (c *tap) judge(t *testing.T, fields ...string) {
	t.Helper()
	v := dissect(t, c.turns)
	for _, complaint := range v.complaints {
		t.Errorf("tshark says: %s", complaint)
	}
	for _, want := range strings.Fields(strings.Join(fields, " ")) {
		if name, _, _ := strings.Cut(want, "="); !slices.Contains(v.seen, want) {
			others := slices.DeleteFunc(slices.Clone(v.seen), func(s string) bool { return !strings.HasPrefix(s, name+"=") })
			t.Errorf("tshark finds no %.80s, only %.80q", want, slices.Compact(others))
		}
	}
}
