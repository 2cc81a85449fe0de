package shm_test

import (
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/shm"
)

func TestBellWakesEveryWaiterThroughAnyMapping(t *testing.T) {
	const waiters = 4
	path := create(t)
	bell, sameBell := &sharedIn(open(t, path, true)).bell, &sharedIn(open(t, path, true)).bell
	var heard atomic.Uint32
	const rings = 100
	for range waiters {
		go func() {
			for seen := range uint32(rings) {
				for sameBell.Rings() == seen {
					sameBell.Wait(seen, 0)
				}
				heard.Add(1)
			}
		}()
	}
	for n := range uint32(rings) {
		bell.Ring()
		child.Until(t, "all have heard", func() bool { return heard.Load() == (n+1)*waiters })
	}
}

func TestBellDoesNotWaitForAPastRingOrBeyondItsTimeout(t *testing.T) {
	var bell shm.Bell
	var returned atomic.Bool
	bell.Ring()
	go func() {
		bell.Wait(0, 0)
		bell.Wait(bell.Rings(), time.Millisecond)
		returned.Store(true)
	}()
	child.Until(t, "both waits return", returned.Load)
	equal(t, "Rings", bell.Rings(), 1)
}

func TestLockNamesItsHolder(t *testing.T) {
	var lock shm.Lock
	holder := func() string { return fmt.Sprint(lock.Holder()) }
	_, held := lock.Holder()
	equal(t, "the zero Lock is held", held, false)
	equal(t, "Acquire", lock.Acquire(0, time.Millisecond), true)
	equal(t, "another's Acquire", lock.Acquire(5, time.Millisecond), false)
	lock.Release(5)
	equal(t, "Holder after a stranger's Release", holder(), "0 true")

	var acquired atomic.Bool
	go func() {
		for !acquired.Load() {
			acquired.Store(lock.Acquire(5, time.Hour))
		}
	}()
	lock.Release(0)
	child.Until(t, "the waiter has the lock", acquired.Load)
	equal(t, "Holder", holder(), "5 true")
}

const counts = 20000

// playCount adds to the shared count, with nothing but the lock to protect it.
func playCount(args []string) error {
	s, err := shm.Open(args[0], true)
	if err != nil {
		return err
	}
	user, err := strconv.Atoi(args[1])
	if err != nil {
		return err
	}
	fmt.Println("ready")
	child.Hold()
	for sh, n := sharedIn(s), 0; n < counts; {
		if sh.lock.Acquire(user, time.Hour) {
			count := sh.count
			shm.Pause()
			if n++; n%100 == 0 {
				shm.Yield()
			}
			sh.count = count + 1
			sh.lock.Release(user)
		}
	}
	return s.Close()
}

func TestLockExcludesOtherProcesses(t *testing.T) {
	path := create(t)
	var counters []*child.Process
	for user := range 3 {
		counters = append(counters, child.Start(t, child.Self("count", path, strconv.Itoa(user))))
		counters[user].Await("ready")
	}
	for _, p := range counters {
		p.Say("go")
	}
	for _, p := range counters {
		must(t, p.Wait())
	}
	equal(t, "count", sharedIn(open(t, path, false)).count, 3*counts)
}

func TestStoreReleasePublishesEarlierWrites(t *testing.T) {
	var published atomic.Uint64
	data := make([]uint64, 100000)
	go func() {
		for i := range data {
			data[i] = uint64(i) + 1
			shm.StoreRelease(&published, uint64(i)+1)
		}
	}()
	for n := uint64(0); n < uint64(len(data)); {
		if n = published.Load(); n > 0 && data[n-1] != n {
			t.Fatalf("word %d was published before it was written", n)
		}
	}
}

func TestEnrolledFollowsBarrier(t *testing.T) {
	if !shm.Barrier() {
		equal(t, "Enrolled without membarrier", shm.Enrolled(), false)
		t.Skip("this kernel or sandbox has no membarrier")
	}
	child.Until(t, "the process is enrolled", shm.Enrolled)
}

func TestCPUFactsArePlausible(t *testing.T) {
	if line := shm.CacheLine(); line < 16 || line&(line-1) != 0 {
		t.Errorf("CacheLine = %d", line)
	}
	if size := shm.CoreCache(); size != 0 && size < 16<<10 {
		t.Errorf("CoreCache = %d", size)
	}
}
