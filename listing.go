package zcom

// A QueueInfo describes a queue; see [System.Queues].
type QueueInfo struct {
	Addr    Addr
	Name    string // Empty if it is anonymous.
	Readers int    // Programs that have it open.
}

// A TopicInfo describes a topic; see [System.Topics].
type TopicInfo struct {
	Addr   Addr
	Name   string
	Retain int // See [System.SetRetain].
}

// Queues lists this node's queues.
func (s *System) Queues() (list []QueueInfo, err error) {
	all, err := s.core.List()
	for _, n := range all {
		if !n.Topic {
			list = append(list, QueueInfo{Addr{n.Addr}, n.Name, n.Readers})
		}
	}
	return list, err
}

// Topics lists this node's topics.
func (s *System) Topics() (list []TopicInfo, err error) {
	all, err := s.core.List()
	for _, n := range all {
		if n.Topic {
			list = append(list, TopicInfo{Addr{n.Addr}, n.Name, n.Retain})
		}
	}
	return list, err
}

// A Subscription is something that a queue has asked for. It has either a Source or a Pattern.
type Subscription struct {
	Source         Addr   // For [Program.Unsubscribe] or, if Watch is set, [Program.Unwatch].
	Pattern        string // For [Program.UnsubscribePattern].
	Name           string // Of the Source, if that is a topic or a queue.
	Role           Role
	Primary, Lossy bool
	KeepLatest     int
	Watch          bool
}

// Subscriptions lists what a queue has asked for on this node, whichever program asked. So
// a new version of a program can find what an earlier one has left, and end it.
func (s *System) Subscriptions(queue Addr) (list []Subscription, err error) {
	found, err := s.core.SubscriptionsOf(queue.word)
	for _, f := range found {
		list = append(list, Subscription{Addr{f.Source}, f.Pattern, f.Name, Role(f.Role), f.Primary, f.Lossy, f.Latest, f.Watch})
	}
	return list, err
}
