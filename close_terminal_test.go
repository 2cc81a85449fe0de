package zcom_test

import (
	"errors"
	"maps"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// looks makes every call about terminals and topics that only reads.
func (s *site) looks(sys *zcom.System) map[string]error {
	return map[string]error{
		"Terminal": failure(sys.Terminal(s.desk)), "Terminals": failure(sys.Terminals()), "Group": failure(sys.Group(s.loopA)),
		"FindLogical":  failure(sys.FindLogical(s.loopA, []byte("b"))),
		"FindPhysical": failure(sys.FindPhysical(s.desk, func(*tables.PTT) bool { return true })),
		"Tables":       failure(sys.Tables()), "Port": failure(sys.Port(0, 0)), "Subscribers": failure(sys.Subscribers(s.desk, zcom.RoleNormal)),
	}
}

// changes makes every other such call of a System's.
func (s *site) changes(sys *zcom.System) map[string]error {
	ctx := s.Ctx
	return map[string]error{
		"Topic": failure(sys.Topic("NEWS")), "DeleteTopic": sys.DeleteTopic("NEWS"), "SetMultiplexing": sys.SetMultiplexing(s.desk, true, true),
		"UpdateLogical": sys.UpdateLogical(s.desk, 400, []byte{1}), "UpdatePhysical": sys.UpdatePhysical(s.desk, 368, []byte{1}),
		"StorageLabel": failure(sys.StorageLabel(1, "L", 8)), "QueueLabel": failure(sys.QueueLabel(1, "L")),
		"PutHeld": sys.PutHeld(s.desk, 1, nil), "GetHeld": failure(sys.GetHeld(s.desk, 1)),
		"SetTerminalLimit": sys.SetTerminalLimit(s.desk, zcom.QueueHigh, 1),
		"AddTerminal":      failure(sys.AddTerminal(ctx, zcom.TerminalConfig{})), "MoveTerminal": sys.MoveTerminal(ctx, s.desk, 0, 1),
		"Regroup": sys.Regroup(ctx, s.loopA, s.tillA), "DeleteTerminal": sys.DeleteTerminal(ctx, s.desk),
		"SetPort": sys.SetPort(ctx, zcom.PortConfig{}), "SetDefaults": sys.SetDefaults(ctx, zcom.Defaults{}),
		"AllowReconfiguration": sys.AllowReconfiguration(false), "Announce": sys.Announce(zcom.Event{Class: 1000}),
	}
}

func allEndIn(t *testing.T, want error, results map[string]error) {
	t.Helper()
	for call, err := range results {
		if !errors.Is(err, want) {
			t.Errorf("%s: error = %v, want %v", call, err, want)
		}
	}
}

func TestEveryTerminalCallFailsOnceItsHandleHasEnded(t *testing.T) {
	for _, end := range []string{"Program.Close", "Delete", "System.Close", "stop"} {
		t.Run(end, func(t *testing.T) {
			s := newSite(t)
			ctx, p, topic, unheard := s.Ctx, s.byHand(), must(s.Sys.Topic("NEWS"))(t), must(s.Sys.Topic("UNHEARD"))(t)
			s.subscriber(topic, s.loopA)
			s.Send(p, topic, "x")
			s.Send(p, s.desk, "x")
			s.Send(p, s.loopA, "x")
			out, in, toDesk, toTopic := s.Read(p, "x"), &zcom.Message{Type: zcom.TypeInput}, s.Sender(p, s.desk), s.Sender(p, topic)
			want := zcom.ErrClosed
			second := s.Open("")
			switch end {
			case "Program.Close":
				rig.OK(t, p.Close())
			case "Delete":
				rig.OK(t, p.Delete())
			case "System.Close":
				rig.OK(t, s.Sys.Close())
			case "stop":
				s.Stop()
				want = zcom.ErrSystemDown
			}
			results := map[string]error{
				"Publish": p.Publish(ctx, topic, nil), "Publish to nobody": p.Publish(ctx, unheard, nil), "Send": p.Send(ctx, s.desk, nil),
				"TrySend": p.TrySend(s.desk, nil), "Send by waiting": p.Send(ctx, s.desk, nil, byWaiting),
				"Sender to a terminal": toDesk.Send(ctx, nil), "Sender to a topic": toTopic.TrySend(nil),
				"Control": p.Control(ctx, s.desk, zcom.RequestEnable, nil), "Subscribe": p.Subscribe(topic), "Unsubscribe": p.Unsubscribe(topic),
				"Deliver": p.Deliver(ctx, in, s.loopA, nil), "Deliver to nobody": p.Deliver(ctx, in, s.loopB, nil),
				"Relay": p.Relay(ctx, out, nil), "Complete": p.Complete(ctx, out, 1, nil), "Run": byLetter.Run(ctx, p, second, s.loopA),
			}
			if end == "System.Close" || end == "stop" {
				maps.Copy(results, s.looks(s.Sys))
				maps.Copy(results, s.changes(s.Sys))
			}
			allEndIn(t, want, results)
		})
	}
}

func TestObserverSeesTerminalsAndChangesNone(t *testing.T) {
	s := newSite(t)
	s.subscriber(s.desk)
	observer := s.Attach(zcom.ReadOnly())
	allEndIn(t, nil, s.looks(observer))
	allEndIn(t, zcom.ErrInvalid, s.changes(observer))
	rig.OK(t, observer.Close())
	allEndIn(t, zcom.ErrClosed, s.looks(observer))
	allEndIn(t, zcom.ErrClosed, s.changes(observer))
}

func TestTerminalsFailsAfterCloseEvenIfThereAreNone(t *testing.T) {
	w := rig.New(t)
	rig.OK(t, w.Sys.Close())
	rig.Fails(t, failure(w.Sys.Terminals()), zcom.ErrClosed)
}
