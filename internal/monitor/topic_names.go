package monitor

import (
	"context"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
)

// A node that does not give a name in time is left alone for a while, so that it cannot hold up a whole backlog.
const (
	namePatience = 3 * time.Second
	nameRest     = 30 * time.Second
)

// TopicNames finds the names of the topics that messages came by, once for each. It belongs to one goroutine.
type TopicNames struct {
	sys           *zcom.System
	names         map[zcom.Addr]string
	silent        map[int]time.Time // When each node last failed to answer.
	local, remote *ldm.Attachment   // Each is opened when first needed. Only remote counts as attached.
}

// NewTopicNames returns TopicNames, which must be closed.
func NewTopicNames(sys *zcom.System) *TopicNames {
	return &TopicNames{sys: sys, names: map[zcom.Addr]string{}, silent: map[int]time.Time{}}
}

// Of returns the name that m's topic has on its own node. It is "" if m came by no topic, if the topic was deleted
// before it was first asked about, or if its node does not answer.
func (t *TopicNames) Of(m *zcom.Message) string {
	const most = 1 << 17 // Bounds the cache: topics come and go, and a reader may run for years.
	topic := m.To()
	if topic == (zcom.Addr{}) || m.Type != zcom.TypeData {
		return ""
	}
	name, known := t.names[topic]
	if known || time.Since(t.silent[topic.Node()]) < nameRest {
		return name
	}
	name, err := t.find(topic)
	if err != nil && !IsGone(err) {
		t.silent[topic.Node()] = time.Now()
		return ""
	} else if len(t.names) == most {
		clear(t.names)
	}
	t.names[topic] = name
	return name
}

func (t *TopicNames) find(topic zcom.Addr) (string, error) {
	// Not the command's context: a recorder that has been interrupted still names what it has.
	ctx, cancel := context.WithTimeout(context.Background(), namePatience)
	defer cancel()
	core, err := t.attachment(&t.local, ldm.Observe)
	if err == nil && !core.Here(uint16(topic.Node())) {
		core, err = t.attachment(&t.remote, ldm.Attach)
	}
	if err != nil {
		return "", err
	}
	return nameAt(ctx, t.sys, core, topic)
}

func (t *TopicNames) attachment(kept **ldm.Attachment, join func(queue.Location) (*ldm.Attachment, error)) (*ldm.Attachment, error) {
	if *kept != nil {
		return *kept, nil
	}
	at, err := queue.Locate(t.sys.Name())
	if err == nil {
		*kept, err = join(at)
	}
	return *kept, err
}

// Close lets go of the system.
func (t *TopicNames) Close() {
	for _, core := range [...]*ldm.Attachment{t.local, t.remote} {
		if core != nil {
			_ = core.Close() // It was only read.
		}
	}
}

// nameAt returns the name of the queue or topic at addr, or "" if that has been deleted.
func nameAt(ctx context.Context, sys *zcom.System, core *ldm.Attachment, addr zcom.Addr) (string, error) {
	word, err := core.LookupContext(ctx, addr.String())
	if err != nil {
		return "", err
	}
	name, err := core.QueueNameOn(ctx, word)
	if err != nil {
		return "", err
	}
	if now, err := sys.Lookup(ctx, addr.String()); err != nil || now != addr { // Its ZLU may have been reused.
		return "", err
	}
	return name, nil
}
