package zcom_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// withTopicLoan runs test with an open loan of each kind: in private memory, in a block, and in a broadcast's
// ring. The loan holds text, and the feed has three listeners.
func withTopicLoan(t *testing.T, test func(t *testing.T, f *feed, text string)) {
	t.Helper()
	for name, c := range map[string]struct {
		size int
		warm bool
		pool string
	}{
		"private": {64, false, ""}, "block": {50_000, false, ""}, "block after ring": {50_000, true, ""},
		"ring": {64, true, ""}, "long in ring": {4000, true, streamPool},
	} {
		t.Run(name, func(t *testing.T) {
			f, data := newFeed(t, 3, c.pool), rig.Payload(1, c.size)
			if c.warm {
				f.warm()
			}
			copy(f.Loan(f.s, c.size), data)
			test(t, f, string(data))
		})
	}
}

// allGet sees that text is the only message of each listener that is not ignored.
func (f *feed) allGet(text string) {
	f.t.Helper()
	for _, l := range f.listeners {
		if l.r != nil {
			m := f.Next(l.r, text)
			same(f.t, "the envelope", []any{m.From, m.To(), m.Tags}, []any{f.p.Addr(), f.topic, feedTags})
		}
	}
	f.catchUp()
}

func TestTopicTakesLoansOfEverySize(t *testing.T) {
	for _, listeners := range []int{0, 1, 5} {
		for _, warm := range []bool{false, true} {
			t.Run(fmt.Sprint(listeners, warm), func(t *testing.T) {
				f := newFeed(t, listeners, streamPool)
				for _, size := range []int{0, 1, 64, 512, 513, 4096, 4097, 1 << 20} {
					if warm && listeners > 0 {
						f.warm()
					}
					for _, used := range []int{size, size / 2, 0} {
						loan := f.Loan(f.s, size)
						rig.Equal(t, "the loan's len and cap", [2]int{len(loan), cap(loan)}, [2]int{size, size})
						copy(loan, rig.Payload(size, size))
						f.catchUp()
						rig.Fails(t, f.s.Send(f.Ctx, nil), zcom.ErrInvalid, "loan open")
						rig.Fails(t, failure(f.s.Loan(f.Ctx, 1)), zcom.ErrInvalid, "loan open")
						rig.Fails(t, f.s.Commit(size+1), zcom.ErrInvalid)
						rig.Fails(t, f.s.Commit(-1), zcom.ErrInvalid)
						rig.OK(t, f.s.Commit(used))
						rig.Fails(t, f.s.Commit(0), zcom.ErrInvalid, "no loan")
						for _, l := range f.listeners {
							m := f.Next(l.r, string(rig.Payload(size, used)))
							if (used > 512 || used > 0 && warm && size <= 4096) && &m.Data[0] != &loan[0] {
								t.Fatalf("%d bytes of a loan of %d were copied", used, size)
							}
						}
						f.catchUp()
					}
				}
				rig.Fails(t, failure(f.s.Loan(f.Ctx, -1)), zcom.ErrInvalid)
				rig.Fails(t, failure(f.s.Loan(f.Ctx, f.Status().Pool.MaxMessage+1)), zcom.ErrTooLarge)
				f.end()
			})
		}
	}
}

func TestTopicTakesALoanOfTheLargestMessage(t *testing.T) {
	f := newFeed(t, 2)
	data := rig.Payload(1, f.Status().Pool.MaxMessage)
	rig.OK(t, f.s.Commit(copy(f.Loan(f.s, len(data)), data)))
	f.allGet(string(data))
	f.end()
}

func TestStreamOfLoansIsBroadcast(t *testing.T) {
	f := newFeed(t, 3)
	for range 60 {
		for range 50 {
			rig.OK(t, f.s.Commit(copy(f.Loan(f.s, 200), short(f.sent))))
			f.sent++
		}
		f.catchUp()
	}
	rig.Equal(t, "broadcasting", broadcasts(f.World, f.s), true)
	f.end()
}

func TestTopicLoanGoesToTheSubscribersAtCommit(t *testing.T) {
	for name, change := range map[string]func(t *testing.T, f *feed){
		"one joins": func(_ *testing.T, f *feed) { f.listen() },
		"one is deleted": func(t *testing.T, f *feed) {
			rig.OK(t, f.listeners[0].Delete())
			f.ignore(f.listeners[0])
		},
		"all leave": func(t *testing.T, f *feed) {
			for _, l := range f.listeners {
				rig.OK(t, l.Unsubscribe(f.topic))
				f.ignore(l)
			}
		},
		"one is mapped": func(t *testing.T, f *feed) {
			l, target := f.listeners[1], f.listen()
			rig.OK(t, errors.Join(target.Unsubscribe(f.topic), l.Map(target.Addr())))
			f.ignore(l)
		},
		"one is shut": func(t *testing.T, f *feed) { rig.OK(t, f.listeners[2].SetLimit(0)) }, // The loan has had its turn.
		"one is shut and lossy": func(t *testing.T, f *feed) {
			l := f.listeners[2]
			rig.OK(t, errors.Join(l.SetLimit(0), l.Subscribe(f.topic, zcom.Lossy())))
			f.ignore(l)
		},
	} {
		t.Run(name, func(t *testing.T) {
			withTopicLoan(t, func(t *testing.T, f *feed, text string) {
				change(t, f)
				rig.OK(t, f.s.Commit(len(text)))
				f.allGet(text)
				rig.Equal(t, "messages left for the others", f.Audit().Messages, 0)
				f.end()
			})
		})
	}
}

func TestLoanToNobodyReachesALateSubscriber(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		f, text := newFeed(t, 0), pad("late")
		n := copy(f.Loan(f.s, len(text)), text)
		f.listen()
		rig.OK(t, f.s.Commit(n))
		f.allGet(text)
		f.end()
	})
}

func TestLoanReachesATopicThroughAMapping(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		f, text := newFeed(t, 2), pad("diverted")
		alias := f.Open("")
		rig.OK(t, alias.Map(f.topic))
		s := f.Sender(f.p, alias.Addr(), zcom.Tags(feedTags[0], feedTags[1]))
		rig.OK(t, s.Commit(copy(f.Loan(s, len(text)), text)))
		f.allGet(text)
		rig.OK(t, alias.Close())
		f.end()
	})
}

func TestFullLossySubscriberMissesALoanOnce(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		for _, others := range []int{0, 2} {
			f, text := newFeed(t, 1+others), pad("missed")
			lossy := f.listeners[0]
			rig.OK(t, errors.Join(lossy.Subscribe(f.topic, zcom.Lossy()), lossy.SetLimit(0)))
			f.ignore(lossy)
			rig.OK(t, f.s.Commit(copy(f.Loan(f.s, len(text)), text)))
			f.allGet(text)
			rig.Equal(t, "Missed", f.Stat(lossy.Addr()).Missed, 1)
			f.Drain(lossy.Program)
			f.end()
		}
	})
}

func TestTopicLoanFollowsWhatItsProgramSentMeanwhile(t *testing.T) {
	withTopicLoan(t, func(t *testing.T, f *feed, text string) {
		f.Send(f.p, f.topic, "1", "2")
		rig.OK(t, f.s.Commit(len(text)))
		for _, l := range f.listeners {
			f.Next(l.r, "1")
			f.Next(l.r, "2")
		}
		f.allGet(text)
		f.end()
	})
}

func TestTopicLoanThatIsNotCommittedLeavesNothing(t *testing.T) {
	for name, end := range map[string]func(t *testing.T, f *feed){
		"Abort": func(t *testing.T, f *feed) {
			f.s.Abort()
			rig.Fails(t, f.s.Commit(1), zcom.ErrInvalid)
			f.send(3)
		},
		"Sender closed": func(t *testing.T, f *feed) {
			rig.OK(t, f.s.Close())
			rig.Fails(t, f.s.Commit(1), zcom.ErrClosed)
		},
		"Program closed": func(t *testing.T, f *feed) {
			rig.OK(t, f.p.Close())
			f.Audit()
			rig.Fails(t, f.s.Commit(1), zcom.ErrClosed)
		},
		"topic deleted": func(t *testing.T, f *feed) {
			rig.OK(t, f.Sys.DeleteTopic("NEWS"))
			rig.Fails(t, f.s.Commit(1), zcom.ErrStale)
			rig.Fails(t, f.s.Commit(1), zcom.ErrInvalid)
		},
		"System closed": func(t *testing.T, f *feed) {
			rig.OK(t, f.Sys.Close())
			rig.Fails(t, f.s.Commit(1), zcom.ErrClosed)
			f.Sys = f.Attach()
			for _, l := range f.listeners {
				f.reopen(l)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			withTopicLoan(t, func(t *testing.T, f *feed, _ string) {
				end(t, f)
				f.catchUp()
				f.end()
			})
		})
	}
}

func TestTopicLoanWaitsForEverySubscribersRoom(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		f, text := newFeed(t, 2), pad("lent")
		slow := f.listen(zcom.Limit(100))
		f.warm().fill()
		ctx, cancel := context.WithCancel(f.Ctx)
		waiting := rig.Waiting(t, func() error { return failure(f.s.Loan(ctx, len(text))) })
		cancel()
		rig.Fails(t, waiting.Wait(), context.Canceled)

		var loan []byte
		waiting = rig.Waiting(t, func() (err error) { loan, err = f.s.Loan(f.Ctx, len(text)); return err })
		f.hear(slow, f.sent)
		rig.OK(t, waiting.Wait())
		f.catchUp()
		rig.OK(t, f.s.Commit(copy(loan, text)))
		f.allGet(text)
		f.end()
	})
}

func TestTopicLoanIsNotCommittedBehindASave(t *testing.T) {
	withTopicLoan(t, func(t *testing.T, f *feed, text string) {
		var commit *rig.Task
		file, _ := saveDuring(t, f.World, func(int) { commit = rig.Waiting(t, func() error { return f.s.Commit(len(text)) }) })
		rig.Fails(t, commit.Wait(), zcom.ErrSystemDown)
		rig.Equal(t, "messages saved", restore(t, file, 0).Audit().Messages, 0)
	})
}

func TestKilledBorrowerFromATopicLeaksNothing(t *testing.T) {
	f := newFeed(t, 2)
	borrower := f.Puppet("")
	borrower.Do("loan", "NEWS", "100000")
	borrower.Kill()
	f.catchUp()
	f.end()
}

func TestCloseDuringATopicLoanLeavesNothing(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		f := newFeed(t, 2)
		for range 200 {
			s, closed := f.Sender(f.p, f.topic), make(chan error)
			go func() { closed <- s.Close() }()
			var err error
			for err == nil {
				if _, err = s.Loan(f.Ctx, len(pad(""))); err == nil {
					s.Abort()
				}
			}
			rig.Fails(t, err, zcom.ErrClosed)
			rig.OK(t, <-closed)
		}
		f.end()
	})
}
