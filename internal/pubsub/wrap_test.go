package pubsub_test

import (
	"errors"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestAHistoryGoesOnAsItsNumbersWrap(t *testing.T) {
	for last := 1; last <= 8; last++ {
		s := fixture.New(t, 1<<20)
		topic, err := s.Topic("T")
		rig.OK(t, err)
		fixture.Field[atomic.Uint64](s.PubSub, "entries", 0, "newest").Store((1<<40 - 4) << 24)
		follower, late := s.MustOpen("FOLLOWER"), s.MustOpen("LATE")
		rig.OK(t, errors.Join(s.SetRetain(topic, 2), follower.Subscribe(topic, terminal.RoleNormal, queue.Subscriber{Addr: follower.Addr(), Lossy: true, Latest: 3})))
		var sent []int
		for n := 1; n <= last; n++ {
			sent = append(sent, n)
			rig.OK(t, late.TrySend(topic, fixture.Numbered(n), msg.SendOptions{}))
		}
		rig.OK(t, late.Subscribe(topic, terminal.RoleNormal, queue.Subscriber{Addr: late.Addr()}))
		fixture.WantRead(t, late, sent[max(last-2, 0):]...)
		fixture.WantRead(t, follower, sent[max(last-3, 0):]...)
		rig.Equal(t, "Missed", s.MustStat(follower).Missed, uint64(max(last-3, 0)))
		fixture.MustBeSound(t, s)
	}
}
