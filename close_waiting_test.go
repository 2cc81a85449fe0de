package zcom_test

import (
	"io"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// closeEnds checks that closing p ends wait. The waits below are refused room before they lock a
// lane's writer, which is where other sends meet Close.
func closeEnds(t *testing.T, p *zcom.Program, wait func() error) {
	t.Helper()
	waiting := rig.Blocked(t, wait)
	rig.OK(t, p.Close())
	rig.Fails(t, waiting.Wait(), zcom.ErrClosed)
}

func TestCloseEndsACommitThatWaitsToDelayAMessage(t *testing.T) {
	w := rig.New(t)
	p, q := w.Open(""), w.Open("Q")
	tx, data := p.Begin(), make([]byte, 4000)
	var err error
	for err == nil {
		rig.OK(t, tx.PutAfter(time.Hour, q.Addr(), data))
		err = tx.TryCommit()
	}
	rig.Fails(t, err, zcom.ErrFull, "not yet due")
	closeEnds(t, p, func() error { return tx.Commit(w.Ctx) })
	rig.Fails(t, tx.TryCommit(), zcom.ErrClosed)
}

func TestCloseEndsASendThatWaitsForATerminal(t *testing.T) {
	s := newSite(t)
	p := s.Open("")
	rig.OK(t, s.Sys.SetTerminalLimit(s.desk, zcom.QueueHigh, 1))
	s.Send(p, s.desk, "x")
	closeEnds(t, p, func() error { return p.Send(s.Ctx, s.desk, nil) })
}

func TestCloseEndsAPublishThatWaitsForASave(t *testing.T) {
	w, topic, _ := newTopic(t)
	p := w.Open("P") // Closing an anonymous queue would make the save start again.
	subscriber(t, w, topic)
	core := must(ldm.Attach(w.At))(t)
	defer func() { rig.OK(t, core.Close()) }()
	_, err := core.StopAndSave(w.Ctx, func(*queue.Saving) error {
		closeEnds(t, p, func() error { return p.Publish(w.Ctx, topic, nil) })
		return io.ErrShortWrite
	})
	rig.Fails(t, err, io.ErrShortWrite)
}
