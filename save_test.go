package zcom_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/shm"
)

var keepSave = flag.String("keep-save", "", "write the save of TestEverythingComesBack to this file, as a new format's fixture")

// save stops w's system, and returns what was saved.
func save(t *testing.T, w *rig.World) []byte {
	t.Helper()
	file, _ := saveDuring(t, w, func(int) {})
	return file
}

// restore makes a system from a save, with a pool of the same size if pool is 0.
func restore(t *testing.T, file []byte, pool uint32) *rig.World {
	t.Helper()
	at, s := rig.Place(t), must(queue.ParseSave("test.save", file))(t)
	if pool != 0 {
		s.SetPool(pool)
	}
	rig.OK(t, ldm.Restore(at, s, shm.Private))
	w := rig.Join(t, at)
	w.Audit()
	return w
}

var bulky = strings.Repeat("bulky ", 2000)

// furnished returns a system that has something of every kind, and no monitor.
func furnished(t *testing.T) *site {
	s := &site{t: t, World: rig.New(t, "Buffer-Pool 1M", "Program-ZLU 16", "Terminal-ZLU 4", "Logical-Term 4", "Physical-Term 4", "Logical-Size 8",
		"Interface-Definition", "LOOPBACK 0", "Port-Definition", "Port 0:0", "Port 0:1 Logon",
		"Terminal-Definition", `Term 1 0:0 LOOP.TERM 0 0 1000 0 0 0 0 "Shut"`, `Term 2 0:1 LOOP.TERM 0 0 1000 0 0 0 0 "Operator"`,
		"Application-Definition", "Application CRED CREDIT")}
	sys, ctx, shut, operator := s.Sys, s.Ctx, s.Lookup("1"), s.Lookup("2")
	sender, credit := s.Open("SENDER"), s.Open("CREDIT")
	t.Run("served", func(t *testing.T) {
		s := (&site{t: t, World: s.World}).serve()
		rig.OK(t, sys.SetPort(ctx, zcom.PortConfig{Disabled: true}))
		rig.OK(t, sender.Send(ctx, shut, []byte("parked low"), zcom.LowPriority(), zcom.Respond(zcom.Always), zcom.Tags(3, 4)))
		s.Send(sender, shut, "parked 1", "parked 2")
		s.Send(sender, operator, "LOGI CRED")
		login := must(credit.Read(ctx))(t).Login()
		rig.OK(t, errors.Join(credit.UpdateRCB(login, 2, []byte("work")), credit.SendUnsolicited(operator, []byte("notice"))))
		tx := sender.Begin()
		rig.OK(t, errors.Join(tx.PutAfter(300*24*time.Hour, s.Queue("DISTANT"), []byte("distant")), tx.Commit(ctx)))
		s.add(zcom.TerminalConfig{ZLU: 4, Name: "Added"})
		s.until("the monitor has it all", func() bool { return s.terminal(shut).PTT.PTTXQA.QNMSG == 2 })
	})
	s.Send(sender, shut, "not yet parked")
	rig.OK(t, errors.Join(s.Open("DESK").Subscribe(shut), sys.UpdateLogical(shut, 400, []byte("userdata")),
		sys.PutHeld(shut, 2, []byte("held 1")), sys.PutHeld(shut, 2, []byte(bulky)), sys.SetTerminalLimit(shut, zcom.QueueHolding+2, 1)))

	work := s.Open("WORK", zcom.Shared())
	gone := s.Open("")
	s.Send(gone, work.Addr(), "in hand", "also in hand", "", bulky)
	rig.OK(t, errors.Join(gone.Close(), sender.Send(ctx, work.Addr(), []byte("tagged"), zcom.Tags(1, 2)), work.SetLimit(3)))
	s.Next(s.Receiver(work), "in hand")
	s.Next(s.Receiver(work), "also in hand")
	rig.OK(t, s.Open("ALIAS").Map(work.Addr()))

	topic := must(sys.Topic("NEWS"))(t)
	rig.OK(t, errors.Join(s.Open("LEFT").Subscribe(topic), s.Open("RIGHT").Subscribe(topic, zcom.Lossy())))
	s.Send(sender, topic, bulky, "brief")
	rig.OK(t, sender.Send(ctx, s.Open("").Addr(), []byte("unread"), zcom.Respond(zcom.OnFailureWithData)))
	tx := sender.Begin()
	rig.OK(t, errors.Join(tx.PutAfter(time.Millisecond, s.Queue("LATER"), []byte("soon")), tx.Commit(ctx), s.Open("CLOCK").SetTimer(time.Hour)))
	return s
}

// checkFurnished checks a system that has been restored from a save of that.
func checkFurnished(t *testing.T, w *rig.World) {
	s := &site{t: t, World: w}
	sys, ctx, shut, operator, sender := s.Sys, s.Ctx, s.Lookup("1"), s.Lookup("2"), s.Open("SENDER")
	status := s.Status()
	rig.Equal(t, "discarded", status.Counters.Discarded, 1)
	s.Read(s.Open("LATER"), "soon")
	s.until("the distant message alone is left for later", func() bool { return s.Status().Delayed == 1 })
	rig.Equal(t, "the response", s.Read(sender, "unread").Status, zcom.Code(zcom.ErrStale))

	work := s.Open("WORK")
	same(t, "its limit and total", []any{s.Stat(work.Addr()).Limit, s.Stat(work.Addr()).Total}, []int{3, 5})
	inHand := map[string]bool{}
	for range 2 {
		m := must(work.TryRead())(t)
		inHand[string(m.Data)] = m.Redelivered
	}
	same(t, "what was in hand", inHand, map[string]bool{"in hand": true, "also in hand": true})
	rig.Equal(t, "redelivered", s.Read(work, "").Redelivered, false)
	s.Read(work, bulky)
	m := s.Read(work, "tagged")
	same(t, "its sender and tags", []any{m.From == sender.Addr(), m.Tags}, []any{true, []int{1, 2}})
	s.Send(sender, s.Lookup("ALIAS"), "mapped")
	s.Drain(work, "mapped")

	s.Send(sender, s.Lookup("NEWS"), "fresh")
	s.Drain(s.Open("LEFT"), bulky, "brief", "fresh")
	s.Drain(s.Open("RIGHT"), bulky, "brief", "fresh")
	rig.Equal(t, "lossy", must(sys.Subscribers(s.Lookup("NEWS"), zcom.RoleNormal))(t)[1].Lossy, true)
	for _, p := range status.Programs {
		rig.Equal(t, "the timer of "+p.Name, p.Timer == time.Hour, p.Name == "CLOCK")
	}

	rig.Equal(t, "the added terminal", s.terminal(s.Lookup("4")).Name, "Added")
	same(t, "user data and waiting output", []any{string(s.terminal(shut).Extension), s.terminal(shut).Queued}, []any{"userdata", 4})
	rig.Fails(t, sys.PutHeld(shut, 2, nil), zcom.ErrFull)
	same(t, "what was held", []string{string(must(sys.GetHeld(shut, 2))(t)), string(must(sys.GetHeld(shut, 2))(t))}, []string{"held 1", bulky})
	login := must(sys.LoginState(operator))(t)
	same(t, "the login", []any{login.Login.Application(), login.Unsolicited}, []any{"CRED", 1})
	credit := s.Open("CREDIT")
	rig.Equal(t, "its RCB", string(must(credit.RCB(login.Login))(t)[:7]), "\x00\x00work\x00")

	s.serve()
	s.Send(sender, operator, "routed")
	rig.Equal(t, "the input's login", s.input(credit, operator, "routed").Login(), login.Login)
	s.until("all output is parked", func() bool { return s.terminal(shut).PTT.PTTXQA.QNMSG == 3 })
	rig.OK(t, sys.SetPort(ctx, zcom.PortConfig{}))
	desk := s.Open("DESK")
	for _, text := range []string{"parked 1", "parked 2", "not yet parked", "parked low"} {
		s.input(desk, shut, text)
	}
	same(t, "the completion's tags", s.hear(sender, zcom.TypeCompletion, shut, 0, "").Tags, []int{3, 4})
}

func TestEverythingComesBack(t *testing.T) {
	s := furnished(t)
	work, deleted := s.Lookup("WORK"), s.Open("DELETED")
	rig.OK(t, deleted.Delete())
	file := save(t, s.World)
	if *keepSave != "" {
		rig.OK(t, os.WriteFile(*keepSave, file, 0o666))
	}
	rig.Fails(t, failure(zcom.Attach(s.At.System)), zcom.ErrSystemDown)
	rig.Equal(t, "copies of bulky data", bytes.Count(file, []byte(bulky)), 3) // The subscribers share one.
	for _, pool := range []uint32{0, 256 << 10, 33 << 20} {
		t.Run(fmt.Sprint(pool), func(t *testing.T) {
			w := restore(t, save(t, restore(t, file, pool)), 0)
			rig.Equal(t, "the address", w.Lookup("WORK"), work)
			rig.Fails(t, w.Open("NEW").Send(w.Ctx, deleted.Addr(), nil), zcom.ErrStale)
			checkFurnished(t, w)
		})
	}
}

// The fixture must never be made again.
func TestSaveOfVersion1StillOpens(t *testing.T) {
	checkFurnished(t, restore(t, must(os.ReadFile("testdata/version1.save"))(t), 0))
}

func TestDamagedSaveIsRefused(t *testing.T) {
	file := must(os.ReadFile("testdata/version1.save"))(t)
	for i := 0; i < len(file); i += 1 + i/20 {
		altered := bytes.Clone(file)
		altered[i] ^= 1
		rig.Fails(t, failure(queue.ParseSave("a.save", altered)), zcom.ErrInvalid, "a.save")
		rig.Fails(t, failure(queue.ParseSave("a.save", file[:i])), zcom.ErrInvalid, "a.save")
	}
	file[8] = 3
	rig.Fails(t, failure(queue.ParseSave("a.save", resealed(file))), zcom.ErrInvalid, "version 3", "later release")
}

func resealed(file []byte) []byte {
	end := len(file) - sha256.Size
	sum := sha256.Sum256(file[:end])
	return append(file[:end], sum[:]...)
}

// A save can be wrong in spite of its checksum, if it was made of a damaged segment.
func FuzzSaveOfDamagedSegment(f *testing.F) {
	file, err := os.ReadFile("testdata/version1.save")
	rig.OK(f, err)
	for at := bytes.Index(file, []byte("ZCOMTMEM")); at < len(file); at += 499 {
		f.Add(uint32(at), byte(0x11))
	}
	f.Fuzz(func(t *testing.T, at uint32, change byte) {
		altered, place := bytes.Clone(file), rig.Place(t)
		altered[int(at)%len(file)] ^= change
		s, err := queue.ParseSave("a.save", resealed(altered))
		if err == nil {
			err = ldm.Restore(place, s, shm.Private)
		}
		if _, absent := os.Stat(place.Path); (err == nil) != (absent == nil) {
			t.Errorf("Restore = %v, but looking for the segment gave %v", err, absent)
		}
	})
}

func TestPoolThatIsTooSmallIsRefused(t *testing.T) {
	w := rig.New(t)
	w.Send(w.Open(""), w.Queue("Q"), strings.Repeat(".", 1<<20))
	at, s := rig.Place(t), must(queue.ParseSave("a.save", save(t, w)))(t)
	s.SetPool(1 << 20)
	rig.Fails(t, ldm.Restore(at, s, shm.Private), zcom.ErrFull)
	rig.Fails(t, failure(zcom.Attach(at.System)), zcom.ErrSystemDown)
}
