package pubsub

import (
	"slices"
	"strings"
	"unicode"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// maxPatterns is the most subscriptions by pattern that a system can have.
const maxPatterns = 4096

// CheckPattern refuses a pattern that is malformed, or that no name could match.
func CheckPattern(pattern string) error {
	words := strings.Split(pattern, ".")
	var problem string
	switch {
	case len(pattern) > queue.MaxName:
		return errs.Invalid.Errorf("the pattern %.20q… has %d bytes; use at most %d, as a name has", pattern, len(pattern), queue.MaxName)
	case pattern == "":
		problem = `is empty; ">" matches every topic`
	case slices.Contains(words, ""):
		problem = "has an empty word; put one between each two dots, and no dot at either end"
	case strings.ContainsFunc(pattern, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) || r == ':' }):
		problem = "has a space, a colon or a control character; leave it out"
	case slices.ContainsFunc(words, func(word string) bool { return len(word) > 1 && strings.ContainsAny(word, "*>") }):
		problem = `has "*" or ">" inside a word; they stand for whole words, as in "md.*.bid" or "md.>"`
	case slices.Contains(words[:len(words)-1], ">"):
		problem = `has ">" before its end; use "*" for one word`
	default:
		return nil
	}
	return errs.Invalid.Errorf("the pattern %q %s", pattern, problem)
}

// Match reports whether a topic's name matches a pattern that CheckPattern allows.
func Match(pattern, name string) bool {
	for {
		want, patternRest, patternGoesOn := strings.Cut(pattern, ".")
		word, nameRest, nameGoesOn := strings.Cut(name, ".")
		switch {
		case want == ">":
			return name != ""
		case word == "" || want != "*" && want != word || patternGoesOn != nameGoesOn:
			return false
		case !patternGoesOn:
			return true
		}
		pattern, name = patternRest, nameRest
	}
}

// A Pattern is a subscription to every topic whose name matches.
type Pattern struct {
	queue.Subscriber
	Text string
}

// Patterns lists the subscriptions by pattern, less those of queues that have gone.
//
// In the tables each is a subscriber, a byte for the length of its text, and the text.
func (ps *PubSub) Patterns(s queue.Snapshot) (list []Pattern, err error) {
	list, err = ps.allPatterns(s)
	return slices.DeleteFunc(list, func(p Pattern) bool { return !s.Alive(p.Addr) }), err
}

func (ps *PubSub) allPatterns(s queue.Snapshot) (list []Pattern, err error) {
	b, err := s.Blob(&ps.control.patterns)
	for len(b) > 0 {
		const text = queue.SubscriberSize + 1
		if len(b) < text {
			return nil, errs.Damagef("the list of patterns is cut short")
		}
		end := text + int(b[text-1])
		if end > len(b) {
			return nil, errs.Damagef("the list of patterns is cut short")
		}
		list, b = append(list, Pattern{queue.ParseSubscriber(b), string(b[text:end])}), b[end:]
	}
	return list, err
}

func (ps *PubSub) setPatterns(edit *queue.Edit, list []Pattern) error {
	if len(list) > maxPatterns {
		return errs.Full.Errorf("the system has its most subscriptions by pattern, %d; unsubscribe or delete some", maxPatterns)
	}
	var b []byte
	for _, p := range list {
		b = append(append(p.Append(b), byte(len(p.Text))), p.Text...)
	}
	edit.Reroute()
	return edit.SetBlob(&ps.control.patterns, b)
}

// matching returns a function that lists the topics whose names match a pattern.
func (ps *PubSub) matching(pattern string) func() []msg.Addr {
	return func() []msg.Addr {
		return slices.DeleteFunc(ps.core.Topics(), func(topic msg.Addr) bool { return !Match(pattern, ps.core.QueueName(topic)) })
	}
}

// SubscribePattern subscribes s to every topic that matches, now or later. If it has that pattern already, it takes its new choices.
func (ps *PubSub) SubscribePattern(pattern string, s queue.Subscriber) error {
	if err := CheckPattern(pattern); err != nil {
		return err
	}
	return ps.change(s.Addr, ps.matching(pattern), func(edit *queue.Edit) error {
		list, err := ps.Patterns(edit.Snapshot)
		if err == nil {
			err = ps.admit(edit, s)
		}
		if err != nil {
			return err
		}
		return ps.setPatterns(edit, append(without(list, s.Addr, pattern), Pattern{s, pattern}))
	})
}

// UnsubscribePattern ends a subscription, if there is one.
func (ps *PubSub) UnsubscribePattern(pattern string, subscriber msg.Addr) error {
	if err := CheckPattern(pattern); err != nil {
		return err
	}
	return ps.change(subscriber, ps.matching(pattern), func(edit *queue.Edit) error { return ps.dropPattern(edit, subscriber, pattern) })
}

// dropPattern also drops those of queues that have gone.
func (ps *PubSub) dropPattern(edit *queue.Edit, subscriber msg.Addr, pattern string) error {
	list, err := ps.allPatterns(edit.Snapshot)
	before := len(list)
	list = slices.DeleteFunc(without(list, subscriber, pattern), func(p Pattern) bool { return !edit.Alive(p.Addr) })
	if err != nil || len(list) == before {
		return err
	}
	return ps.setPatterns(edit, list)
}

// without removes one of a subscriber's patterns from list.
func without(list []Pattern, subscriber msg.Addr, pattern string) []Pattern {
	return slices.DeleteFunc(list, func(p Pattern) bool { return p.Addr == subscriber && p.Text == pattern })
}
