package zcom_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/internal/util/wholefile"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

func TestPoolOf200000Bytes(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 200000")
	me, q := w.Open(""), w.Open("Q")
	half := string(rig.Payload(1, 100000))
	w.Send(me, q.Addr(), half)
	w.Drain(q, half)
	rig.Fails(t, me.TrySend(q.Addr(), make([]byte, 100001)), zcom.ErrTooLarge)

	// Three processes compete for the pool, each as fast as it can.
	next := map[zcom.Addr]int{}
	for n := range 3 {
		w.Stream(w.Puppet(fmt.Sprint("S", n)), "Q")
	}
	for read := 0; read < effort.Scale(20000, 1000) || len(next) < 3; read++ {
		m, err := q.Read(w.Ctx)
		rig.OK(t, err)
		rig.OK(t, rig.CheckNumbered(m.Data, next[m.From]))
		next[m.From]++
	}
}

func TestTenThousandProgramsAnd55000Terminals(t *testing.T) {
	const programs, terminals = 10000, 55000
	w := rig.New(t, "Buffer-Pool 32M", "Program-ZLU 10000", "Interface-Definition", "TCP 0",
		"Port-Definition", `Port 0:0 Listen "127.0.0.1:7001"`,
		"Terminal-Definition", `Term 1 0:0 TCP.TERM 0 0 1000 0 0 0 0 "Desk"`, "Repeat 54999")
	rig.Equal(t, "the last terminal", w.Lookup("55000").String(), "1:55000")
	var all []*zcom.Program
	for n := range effort.Scale(programs, 500) {
		all = append(all, w.Open(fmt.Sprint("P", n)))
		rig.Equal(t, "ZLU", all[n].Addr().String(), fmt.Sprint("1:", terminals+1+n))
	}
	for n, p := range all {
		w.Send(p, all[(n+1)%len(all)].Addr(), p.Name())
	}
	for n, p := range all {
		rig.Equal(t, "From", w.Read(all[(n+1)%len(all)], p.Name()).From, p.Addr())
	}
	last := all[len(all)-1]
	rig.Equal(t, "Lookup", w.Lookup(last.Name()), last.Addr())
	if len(all) == programs {
		_, err := w.Sys.Open("ONE-MORE")
		rig.Fails(t, err, zcom.ErrFull, "10000", "Program-ZLU")
	}
}

func TestBacklogOfAMillionMessages(t *testing.T) {
	messages := effort.Scale(1_000_000, 50_000)
	w := rig.New(t, "Buffer-Pool 64M")
	q := w.Open("Q")
	s, data := w.Sender(w.Open(""), q.Addr()), make([]byte, 8)
	for n := range messages {
		binary.NativeEndian.PutUint64(data, uint64(n))
		rig.OK(t, s.TrySend(data))
	}
	rig.OK(t, s.Close())
	rig.Equal(t, "Queued", w.Stat(q.Addr()).Queued, messages)
	rig.Equal(t, "messages audited", w.Audit().Messages, messages)
	r := w.Receiver(q)
	for n := range messages {
		m, err := r.TryNext()
		rig.OK(t, err)
		rig.Equal(t, "message", binary.NativeEndian.Uint64(m.Data), uint64(n))
	}
	rig.OK(t, r.Ack())
	w.Drain(q)
	rig.Equal(t, "pool bytes in use", w.Status().Pool.Used, 0)
}

func TestTenThousandShortLivedSenders(t *testing.T) {
	w := rig.New(t)
	to := w.Queue("Q")
	var want []string
	for n := range effort.Scale(10000, 500) {
		sys, err := zcom.Attach(w.At.System)
		rig.OK(t, err)
		p, err := sys.Open("")
		rig.OK(t, err)
		want = append(want, strconv.Itoa(n))
		if n%3 == 0 {
			rig.OK(t, w.Sender(p, to).TrySend([]byte(want[n])))
		} else {
			rig.OK(t, p.TrySend(to, []byte(want[n])))
		}
		rig.OK(t, sys.Close())
	}
	w.Drain(w.Open("Q"), want...)
	rig.Equal(t, "pool bytes in use", w.Status().Pool.Used, 0)
}

func TestDefaultSystemFits48MiBAndTakes16MiB(t *testing.T) {
	at := rig.Place(t)
	server := rig.StartPuppet(t, child.Self("puppet"))
	server.Do("attach", at.System, "create")
	info, err := os.Stat(at.Path)
	rig.OK(t, err)
	if info.Size() > 48<<20 {
		t.Errorf("the default segment has %d bytes", info.Size())
	}
	server.Do("open", "ECHO")
	server.Do("echo")

	w := rig.Join(t, at)
	me, text := w.Open(""), string(rig.Payload(1, 16<<20))
	for range 2 {
		rig.OK(t, call(w.Ctx, me, w.Lookup("ECHO"), "small", "small"))
		rig.OK(t, call(w.Ctx, me, w.Lookup("ECHO"), text, text))
	}
}

func TestMaxMessageIsASetting(t *testing.T) {
	for _, limit := range []int{1, 100, 512, 3000, 3 << 20} {
		w := rig.New(t, fmt.Sprint("Max-Message ", limit))
		q := w.Open("Q")
		s, data := w.Sender(q, q.Addr()), rig.Payload(1, limit+1)
		for range 2 { // The second time, the Sender has its lane.
			rig.Fails(t, s.Send(w.Ctx, data), zcom.ErrTooLarge, "Max-Message", strconv.Itoa(limit))
			rig.OK(t, s.Send(w.Ctx, data[:limit]))
			w.Drain(q, string(data[:limit]))
		}
	}
}

func TestBacklogStopsAtPoolShare(t *testing.T) {
	for setting, percent := range map[string]int{"": 60, "Pool-Share 25": 25} {
		for _, size := range []int{16, 500, 4000, 100000} {
			w := rig.New(t, setting)
			hog, q, data := w.Open("HOG"), w.Open("Q"), make([]byte, size)
			for range 3 {
				_, err := fill(w.Open(""), hog.Addr(), func(int) []byte { return data })
				rig.Fails(t, err, zcom.ErrFull, "Pool-Share")
			}
			pool := w.Status().Pool
			if share := pool.Size / 100 * percent; pool.Used > share+pool.Size/100 || pool.Used < share*3/4 {
				t.Errorf("messages of %d bytes took %d of the pool's %d; the share is %d%%", size, pool.Used, pool.Size, percent)
			}
			rig.OK(t, q.TrySend(q.Addr(), make([]byte, 1<<20)))
		}
	}
}

func TestReserveLetsACallThroughAnExhaustedPool(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 200000")
	me := w.Open("")
	hogs := []zcom.Addr{w.Queue("A"), w.Queue("B"), w.Queue("C")}
	var err error
	for _, size := range []int{4000, 600, 8} {
		for _, hog := range hogs {
			_, err = fill(me, hog, func(int) []byte { return make([]byte, size) })
		}
	}
	rig.Fails(t, err, zcom.ErrFull, "Buffer-Pool")
	rig.Equal(t, "code", zcom.Code(err), -21)
	w.Puppet("ECHO").Do("echo")
	for n := range 100 {
		text := string(rig.Payload(n, 5*n))
		rig.OK(t, call(w.Ctx, me, w.Lookup("ECHO"), text, text))
	}
}

func TestPortTakesMoreThan255Terminals(t *testing.T) {
	w := rig.New(t, "Interface-Definition", "LOOPBACK 0", "Port-Definition", "Port 0:0",
		"Terminal-Definition", `Term 1 0:0 LOOP.TERM 0 0 1000 0 0 0 0 "Desk"`, "Repeat 299", "Receiver AUTH")
	rig.Equal(t, "the last terminal", w.Lookup("300").String(), "1:300")
	w.Send(w.Open(""), w.Lookup("AUTH"), "its queue exists from the start")
}

func TestHeaderHoldsTrueValues(t *testing.T) {
	source, image := filepath.Join(t.TempDir(), "shop.answ"), filepath.Join(t.TempDir(), "shop.tmem")
	rig.OK(t, os.WriteFile(source, []byte(rig.Answer(`System-Name "Corner shop"`, "Buffer-Pool 200000",
		"Program-ZLU 12", "Logical-Size 13", "Queue-Limit 77", "Transmit-Limit 78", "Unack-Limit 7900", "Port-Limit 8000",
		"Interface-Definition", "LOOPBACK 0", "Port-Definition", "Port 0:0",
		"Terminal-Definition", `Term 5 0:0 LOOP.TERM 0 0 1000 0 0 0 0 "Desk"`, "Repeat 2",
		"Node-Definition", `Local-Node 3 "127.0.0.1:8001"`, `Remote-Node 4 10 "127.0.0.1:8002"`)), 0o600))
	config, _, err := ttgen.Load(source)
	rig.OK(t, err)
	rig.OK(t, wholefile.Write(image, 0o666, config.WriteImage))
	config, _, err = ttgen.Load(image)
	rig.OK(t, err)
	at := rig.Place(t)
	rig.OK(t, ldm.Create(at, config, shm.Private))
	w := rig.Join(t, at)
	rig.Equal(t, "the first program's address", w.Open("P").Addr().String(), "3:8")

	// Read the file as an outside tool would, at the documented offsets.
	file, err := os.ReadFile(at.Path)
	rig.OK(t, err)
	number := func(offset, size int) int {
		var word [8]byte
		copy(word[:], file[offset:offset+size])
		return int(binary.LittleEndian.Uint64(word[:]))
	}
	rig.Equal(t, "HLABEL", string(file[:4]), "ZMON")
	rig.Equal(t, "HNAME1", tables.Text(file[8:264]), source)
	rig.Equal(t, "HNAME2", tables.Text(file[264:520]), image)
	rig.Equal(t, "HSNAME", tables.Text(file[520:600]), "Corner shop")
	for _, f := range []struct {
		name               string
		offset, size, want int
	}{
		{"HZREVC", 4, 2, tables.Revision}, {"HSSSIZE", 608, 4, len(file)}, {"HBPSIZE", 612, 4, 200000},
		{"HNDMAX", 616, 2, 2}, {"HZLMAX", 618, 2, 19}, {"HTMZLU", 620, 2, 7}, {"HSPZLU", 622, 2, 12}, {"HSPZL1", 624, 2, 8},
		{"HLTDSZE", 626, 2, 16}, {"HLTMAX", 628, 2, 3}, {"HPTMAX", 630, 2, 3}, {"HNCARD", 632, 2, 1}, {"HNRESP", 634, 2, 12},
		{"HPQLIM", 704, 4, 77}, {"HUNACK", 708, 4, 7900}, {"HMAXTX", 712, 4, 78}, {"HIPLIM", 716, 4, 8000},
		{"HLCLND", 806, 2, 3}, {"HOSTYPE", 1460, 4, 64},
	} {
		rig.Equal(t, f.name, number(f.offset, f.size), f.want)
	}
	rig.Equal(t, "HTREVC is set", number(6, 2) != 0, true)
	if address := number(600, 8); address == 0 || address%os.Getpagesize() != 0 {
		t.Errorf("HSSOFF = %#x, which is no mapping's address", address)
	}
	end := 1464
	for i, name := range []string{"HPNTBL", "HPZLU", "HPTTBL", "HPPTBL", "HPIFTP", "HPRESP", "HPQUES", "HPBFFR"} {
		offset := number(640+8*i, 8)
		if offset < end {
			t.Errorf("%s = %d, which is not after the table before it", name, offset)
		}
		end = offset + 1
	}
	rig.Equal(t, "the LTTs fit at 400 + HLTDSZE", number(664, 8)-number(656, 8) >= 3*416, true)
	rig.Equal(t, "the pool fits", number(696, 8)+200000 <= len(file), true)
}
