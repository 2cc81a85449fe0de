package zcom_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

func TestPrimaryIsDisplacedAndSharedReceiversStay(t *testing.T) {
	s := newSite(t).serve()
	first, second, shared, control := s.Open(""), s.Open(""), s.subscriber(s.desk), s.Open("")
	rig.OK(t, errors.Join(first.Subscribe(s.desk, zcom.Primary()), control.Subscribe(s.desk, zcom.As(zcom.RoleControl))))
	s.Send(first, s.desk, "1")
	s.input(first, s.desk, "1")
	rig.OK(t, errors.Join(second.Subscribe(s.desk, zcom.Primary()), second.Subscribe(s.desk), first.Unsubscribe(s.desk)))
	rig.OK(t, first.Control(s.Ctx, s.desk, zcom.RequestControl, []byte("ping")))
	rig.OK(t, s.Sender(first, s.desk).Send(s.Ctx, []byte("2")))
	s.input(shared, s.desk, "1")
	s.input(shared, s.desk, "2")
	s.input(second, s.desk, "2")
	rig.Equal(t, "the request", s.input(control, s.desk, "ping").Request(), zcom.RequestControl)
	for _, p := range []*zcom.Program{first, second, control} {
		s.Drain(p)
	}
}

func TestOutputWaitsForAMonitorUpToItsLimit(t *testing.T) {
	s := newSite(t, "Transmit-Limit 2")
	p := s.subscriber(s.desk)
	s.Send(p, s.desk, "1", "2")
	rig.Fails(t, p.TrySend(s.desk, nil), zcom.ErrFull, "Transmit-Limit")
	held := rig.Blocked(t, func() error { return p.Send(s.Ctx, s.desk, []byte("3")) })
	rig.OK(t, s.Sys.SetTerminalLimit(s.desk, zcom.QueueHigh, 3))
	rig.OK(t, held.Wait())
	rig.Equal(t, "Queued", s.terminal(s.desk).Queued, 3)
	s.serve()
	for _, text := range []string{"1", "2", "3"} {
		s.input(p, s.desk, text)
	}
}

func TestRaisedUnackLimitLetsOutputGo(t *testing.T) {
	s := newSite(t).serve()
	p, l := s.subscriber(s.booth), s.dial(s.kiosk)
	s.hear(p, zcom.TypeStatus, s.booth, 0, "")
	rig.OK(t, s.Sys.SetTerminalLimit(s.booth, zcom.QueueUnacknowledged, 0))
	s.Send(p, s.booth, "held back")
	s.until("the output waits", func() bool { return s.terminal(s.booth).PTT.PTTXQA.QNMSG == 1 })
	rig.OK(t, s.Sys.SetTerminalLimit(s.booth, zcom.QueueUnacknowledged, 100))
	l.hear("held back")
}

// A receiver that can never hear of its last caller's end must not go on sending to that one.
func TestLastCallerIsForgottenWithTheSubscription(t *testing.T) {
	for _, how := range []string{"unsubscribed", "replaced"} {
		t.Run(how, func(t *testing.T) {
			s := newSite(t).serve()
			booth, p := s.booth, s.subscriber(s.booth)
			s.dial(s.kiosk)
			s.hear(p, zcom.TypeStatus, booth, 0, "")
			if how == "replaced" {
				rig.OK(t, s.Sys.DeleteTerminal(s.Ctx, booth))
				booth = s.add(zcom.TerminalConfig{ZLU: 7, Interface: 1, Port: 1})
			} else {
				watcher := s.subscriber(booth)
				rig.OK(t, p.Unsubscribe(booth))
				s.control(p, booth, zcom.RequestClear)
				s.hear(watcher, zcom.TypeStatus, booth, 128+22, "")
			}
			rig.OK(t, p.Subscribe(booth))
			s.Send(p, booth, "welcome")
			s.dial(s.kiosk).hear("welcome")
		})
	}
}

func TestOnlyUserAreasCanBeUpdated(t *testing.T) {
	s := newSite(t)
	sys, neighbour := s.Sys, s.terminal(s.other)
	rig.OK(t, errors.Join(sys.UpdateLogical(s.desk, 328, []byte("addr")), sys.UpdateLogical(s.desk, 366, []byte("Till\x00")),
		sys.UpdateLogical(s.desk, 398, []byte("..<")), sys.UpdateLogical(s.desk, 655, []byte(">")), sys.UpdateLogical(s.desk, 656, nil),
		sys.UpdatePhysical(s.desk, 368, []byte{7, 7})))
	d := s.terminal(s.desk)
	same(t, "the fields", []any{tables.Text(d.LTT.LTADDR[:]), d.Name, string(d.Extension[:1]), string(d.Extension[255:]), d.PTT.PTPOLL},
		[]any{"addr", "Till", "<", ">", 0x707})
	two := []byte{1, 2}
	refused(t, map[string]refusal{
		"the start":        {sys.UpdateLogical(s.desk, 0, two), zcom.ErrInvalid, 0, "from 328 up to 656"},
		"across LTADDR":    {sys.UpdateLogical(s.desk, 327, two), zcom.ErrInvalid, 0, "user area"},
		"across the end":   {sys.UpdateLogical(s.desk, 655, two), zcom.ErrInvalid, 0, "Logical-Size"},
		"negative":         {sys.UpdateLogical(s.desk, -1, two), zcom.ErrInvalid, 0, "-1"},
		"huge":             {sys.UpdateLogical(s.desk, 1<<63-1, two), zcom.ErrInvalid, 0, "user area"},
		"across PTPOLL":    {sys.UpdatePhysical(s.desk, 367, two), zcom.ErrInvalid, 0, "from 368 up to 400"},
		"past the PTT":     {sys.UpdatePhysical(s.desk, 399, two), zcom.ErrInvalid, 0, "PTT"},
		"a program's":      {sys.UpdateLogical(s.Open("").Addr(), 328, two), zcom.ErrInvalid, 0, "not a terminal"},
		"nobody's":         {sys.UpdateLogical(zcom.Addr{}, 328, two), zcom.ErrInvalid, 0, "not a terminal"},
		"unknown queue":    {sys.SetTerminalLimit(s.desk, zcom.QueueHolding+5, 1), zcom.ErrInvalid, 0, "no queue"},
		"a negative limit": {sys.SetTerminalLimit(s.desk, zcom.QueueLow, -1), zcom.ErrInvalid, 0, "-1"},
	})
	same(t, "the terminal", s.terminal(s.desk), d)
	same(t, "its neighbour", s.terminal(s.other), neighbour)
}

func TestReaderNeverSeesHalfAnUpdate(t *testing.T) {
	s := newSite(t)
	observer, rounds := s.Attach(zcom.ReadOnly()), effort.Scale(20000, 2000)
	writer := rig.Go(t, func() (err error) {
		for n := 1; n <= rounds && err == nil; n++ {
			err = s.Sys.UpdateLogical(s.desk, 366, bytes.Repeat([]byte{byte(n%254 + 1)}, 656-366))
		}
		return errors.Join(err, s.Sys.UpdateLogical(s.desk, 366, bytes.Repeat([]byte{255}, 656-366)))
	})
	for last := byte(0); last != 255; {
		d := must(observer.Terminal(s.desk))(t)
		if last = d.Extension[0]; last != 0 && bytes.Count(append(d.Extension, d.LTT.LTNAME[:]...), []byte{last}) != 256+30 {
			t.Fatalf("half an update: LTNAME is %v, and the extension %v", d.LTT.LTNAME, d.Extension)
		}
	}
	rig.OK(t, writer.Wait())
}

func TestStorageLabels(t *testing.T) {
	sys := newSite(t).Sys
	offset := func(application uint16, label string, size int) int {
		t.Helper()
		return must(sys.StorageLabel(application, label, size))(t)
	}
	// Sizes round up to 8. Two applications may overlap each other, but not what is for all.
	same(t, "the offsets", []int{offset(0, "ALL", 4), offset(1, "MINE", 16), offset(2, "MINE", 24), offset(0, "SEVENCH", 8), offset(1, "GAP", 8)},
		[]int{400, 408, 408, 432, 424})
	same(t, "found again", []int{offset(0, "ALL", 4), offset(1, "MINE", 0), offset(9, "SEVENCH", 0)}, []int{400, 408, 432})
	refused(t, map[string]refusal{
		"another size":    {failure(sys.StorageLabel(1, "MINE", 24)), zcom.ErrExists, 0, "16 bytes"},
		"one for all":     {failure(sys.StorageLabel(1, "ALL", 8)), zcom.ErrExists, 0, "application 0"},
		"another's":       {failure(sys.StorageLabel(3, "MINE", 0)), zcom.ErrNotFound, 0, "give a size"},
		"an odd size":     {failure(sys.StorageLabel(1, "ODD", 6)), zcom.ErrInvalid, -63, "multiple of 4"},
		"a negative size": {failure(sys.StorageLabel(1, "NEG", -4)), zcom.ErrInvalid, -63, "-4"},
		"too large":       {failure(sys.StorageLabel(1, "BIG", 220)), zcom.ErrFull, -63, "Logical-Size"},
		"a long label":    {failure(sys.StorageLabel(1, "EIGHTCHS", 4)), zcom.ErrInvalid, 0, "7 bytes"},
		"an empty label":  {failure(sys.StorageLabel(1, "", 4)), zcom.ErrInvalid, 0, "1 to"},
	})
	rig.Equal(t, "one that just fits", offset(1, "REST", 216), 440)
	for n := 6; n < 20; n++ {
		offset(7, fmt.Sprint("L", n), 4)
	}
	rig.Fails(t, failure(sys.StorageLabel(7, "L20", 4)), zcom.ErrFull, "20")
	rig.Equal(t, "a known label", offset(1, "REST", 216), 440)
}

func TestQueueLabels(t *testing.T) {
	sys := newSite(t).Sys
	queue := func(application uint16, label string) int {
		t.Helper()
		return must(sys.QueueLabel(application, label))(t)
	}
	same(t, "the queues", []int{queue(1, "A"), queue(2, "B"), queue(2, "C"), queue(0, "ALL"), queue(1, "D"), queue(1, "E"), queue(9, "C")},
		[]int{1, 1, 2, 3, 2, 4, 2})
	rig.Fails(t, failure(sys.QueueLabel(1, "FIFTH")), zcom.ErrFull, "all 4")
	rig.Fails(t, failure(sys.QueueLabel(0, "ALL2")), zcom.ErrFull, "all 4")
	rig.Fails(t, failure(sys.QueueLabel(1, "a\x00")), zcom.ErrInvalid, "label")
	for n := 6; n < 20; n++ {
		rig.Equal(t, "a new application's first", queue(uint16(n), fmt.Sprint("L", n)), 1)
	}
	rig.Fails(t, failure(sys.QueueLabel(20, "L20")), zcom.ErrFull, "20")
	rig.Equal(t, "a known label", queue(1, "E"), 4)
}

func TestHoldingQueuesKeepOrderAndApart(t *testing.T) {
	s := newSite(t)
	item := func(terminal zcom.Addr, queue, n int) []byte {
		return bytes.Repeat(fmt.Append(nil, terminal, queue), []int{1, 0, 4000}[n])
	}
	each := func(do func(terminal zcom.Addr, queue, n int)) {
		for n := range 3 {
			for queue := range 5 {
				do(s.desk, queue, n)
				do(s.loopA, queue, n)
			}
		}
	}
	each(func(terminal zcom.Addr, queue, n int) {
		rig.OK(t, s.Sys.PutHeld(terminal, queue, item(terminal, queue, n)))
	})
	rig.Equal(t, "LTHDQN[3]", s.terminal(s.desk).LTT.LTHDQN[3].QNMSG, 3)
	rig.Equal(t, "queued in the system", s.Status().Queued, 30)
	s.Audit()
	other := s.Attach()
	each(func(terminal zcom.Addr, queue, n int) {
		rig.Equal(t, "the item", string(must(other.GetHeld(terminal, queue))(t)), string(item(terminal, queue, n)))
	})
	rig.Equal(t, "pool bytes in use", s.Status().Pool.Used, 0)
	refused(t, map[string]refusal{
		"empty":     {failure(s.Sys.GetHeld(s.desk, 1)), zcom.ErrEmpty, 0, "empty"},
		"queue 5":   {s.Sys.PutHeld(s.desk, 5, nil), zcom.ErrInvalid, 0, "1 to 4"},
		"queue -1":  {failure(s.Sys.GetHeld(s.desk, -1)), zcom.ErrInvalid, 0, "1 to 4"},
		"too large": {s.Sys.PutHeld(s.desk, 1, make([]byte, 65536)), zcom.ErrTooLarge, 0, "65535"},
	})
}

func TestHoldingQueuesStopAtTheirLimits(t *testing.T) {
	s := newSite(t, "Buffer-Pool 1M")
	rig.OK(t, errors.Join(s.Sys.SetTerminalLimit(s.desk, zcom.QueueHolding+2, 1), s.Sys.PutHeld(s.desk, 2, nil)))
	rig.Fails(t, s.Sys.PutHeld(s.desk, 2, nil), zcom.ErrFull, "limit")
	var err error
	for err == nil {
		err = s.Sys.PutHeld(s.other, 1, make([]byte, 65535))
	}
	rig.Fails(t, err, zcom.ErrFull, "Pool-Share")
	p := s.Open("")
	rig.OK(t, p.TrySend(p.Addr(), make([]byte, 200000))) // The rest of the pool is still there.
	must(p.TryRead())(t)
	rig.OK(t, errors.Join(failure(s.Sys.GetHeld(s.other, 1)), s.Sys.PutHeld(s.desk, 1, make([]byte, 65535))))
}

func TestSearches(t *testing.T) {
	s := newSite(t)
	sys := s.Sys
	same(t, "the terminals", must(sys.Terminals())(t), []zcom.Addr{s.desk, s.other, s.loopA, s.loopB, s.tillA, s.tillB, s.booth})
	same(t, "a group", must(sys.Group(s.loopB))(t), []zcom.Addr{s.loopB, s.loopA})
	same(t, "a group of one", must(sys.Group(s.desk))(t), []zcom.Addr{s.desk})

	rig.OK(t, sys.UpdateLogical(s.loopB, 328, []byte("b123456789")))
	for address, want := range map[string]zcom.Addr{"a": s.loopA, "a\x00": s.loopA, "b1": s.loopB, "b123456789 and more": s.loopB} {
		rig.Equal(t, "the terminal at "+address, must(sys.FindLogical(s.loopB, []byte(address)))(t), want)
	}
	third := s.add(zcom.TerminalConfig{})
	rig.OK(t, sys.UpdatePhysical(s.desk, 368, []byte{1, 1}))
	anyPTT, polled := func(*tables.PTT) bool { return true }, func(ptt *tables.PTT) bool { return ptt.PTPOLL != 0 }
	same(t, "round the port", []zcom.Addr{
		must(sys.FindPhysical(s.other, anyPTT))(t), must(sys.FindPhysical(third, anyPTT))(t),
		must(sys.FindPhysical(s.other, polled))(t), must(sys.FindPhysical(s.desk, polled))(t),
	}, []zcom.Addr{third, s.desk, s.desk, s.desk})
	refused(t, map[string]refusal{
		"in another group": {failure(sys.FindLogical(s.loopA, []byte("x"))), zcom.ErrNotFound, -75, "78"},
		"on another port":  {failure(sys.FindPhysical(s.loopA, polled)), zcom.ErrNotFound, -75, "matches"},
		"with no test":     {failure(sys.FindPhysical(s.desk, nil)), zcom.ErrInvalid, 0, "no test"},
		"Stat":             {failure(sys.Stat(s.desk)), zcom.ErrInvalid, 0, "Terminal"},
	})
}

func TestControlMisuseIsRefused(t *testing.T) {
	s := newSite(t)
	ctx, p := s.Ctx, s.Open("")
	refused(t, map[string]refusal{
		"a write":         {p.Control(ctx, s.desk, zcom.RequestWrite, nil), zcom.ErrInvalid, -9, "not a control request"},
		"data for enable": {p.Control(ctx, s.desk, zcom.RequestEnable, []byte("x")), zcom.ErrInvalid, -9, "only a control write"},
		"to a program":    {p.Control(ctx, p.Addr(), zcom.RequestEnable, nil), zcom.ErrInvalid, 0, "not a terminal"},
		"large output":    {p.Send(ctx, s.desk, make([]byte, 65536)), zcom.ErrTooLarge, 0, "65535"},
		"Call":            {failure(p.Call(ctx, s.desk, nil)), zcom.ErrInvalid, 0, "use Send"},
		"Loan":            {failure(s.Sender(p, s.desk).Loan(ctx, 1)), zcom.ErrInvalid, 0, "use Send"},
		"lossy primary":   {p.Subscribe(s.desk, zcom.Primary(), zcom.Lossy()), zcom.ErrInvalid, 0, "lossy"},
	})
	rig.Equal(t, "queued", s.Status().Queued, 0)
}
