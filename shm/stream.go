package shm

import "time"

// Stretch is how many bytes a Stream times at once, and a good amount to Claim.
const Stretch = 64 << 10

// A way is a means of writing memory that another core has read.
type way uint8

const (
	plain  way = iota // Ordinary stores.
	whole             // String instructions, which need not fetch the lines that they fill.
	bypass            // Through main memory, and not from one cache to the other.
)

const (
	minBulk    = 4096 // Only plain stores suit less.
	trialEvery = 16   // Stretches that are timed.
	restFor    = 63   // Stretches after each that are not, since reading the clock stalls a fast writer.
	winsNeeded = 3    // In a row, to replace the champion.
	handicap   = 1.15 // Of the other ways against plain, which keeps data closest.
	slowest    = 4.0  // Nanoseconds a byte. Anything slower is not held back by memory.
)

var clockStart = time.Now()

// A Stream writes, for one goroutine, memory that another core reads. The fastest
// way to do that differs fivefold with the CPU's make and with which caches the
// two cores share, and threads move. So a Stream times itself, and now and then
// gives a stretch to a rival way. The zero value is ready for use.
type Stream struct {
	way, champion, rival way
	bytes                int
	began                time.Duration
	cost                 float64 // Of the champion's last stretch.
	stretches, wins      uint8
	untimed              int // Bytes to write before the clock is read again.
}

// Brisk reports whether memory has lately been written at a good pace.
func (s *Stream) Brisk() bool { return s.cost > 0 && s.cost < slowest }

// Step returns a good amount to Claim next: a Stretch, or more while that would take no work and is not timed.
func (s *Stream) Step() int {
	if s.way == plain {
		return max(Stretch, s.untimed-Stretch)
	}
	return Stretch
}

// Claim readies b to be written soon. It may zero b.
func (s *Stream) Claim(b []byte) {
	if s.count(len(b)); len(b) >= minBulk {
		claim(b, s.way)
	}
}

// Copy is copy, to memory that has not been claimed. The two must not overlap.
func (s *Stream) Copy(dst, src []byte) {
	n := min(len(dst), len(src))
	if s.count(n); n >= minBulk {
		move(dst[:n], src[:n], s.way)
	} else {
		copy(dst, src)
	}
}

func (s *Stream) count(n int) {
	if s.untimed > 0 {
		if s.untimed -= n; s.untimed > 0 {
			return
		}
		s.began, s.bytes = time.Since(clockStart), 0
	} else if s.bytes >= Stretch/2 && s.bytes+n > Stretch {
		now := time.Since(clockStart)
		s.judge(float64(now-s.began) / float64(s.bytes))
		if s.began, s.bytes = now, 0; s.Brisk() && s.way == s.champion && s.wins == 0 {
			s.untimed = restFor * Stretch
		}
	}
	s.bytes += n
}

// judge takes the cost of the last stretch, and chooses the way for the next.
func (s *Stream) judge(cost float64) {
	if cost = min(cost, slowest); s.way != plain {
		cost *= handicap
	}
	switch {
	case s.way == s.champion:
		s.cost = cost
		if s.stretches++; s.wins > 0 {
			s.way = s.rival
		} else if s.stretches%trialEvery == 0 && (s.Brisk() || s.champion != plain) {
			s.rival = s.nextRival()
			s.way = s.rival
		}
	case cost >= s.cost:
		s.way, s.wins = s.champion, 0
	case s.wins+1 < winsNeeded:
		s.way, s.wins = s.champion, s.wins+1
	default:
		s.champion, s.cost, s.wins = s.way, cost, 0
	}
}

func (s *Stream) nextRival() way {
	for i := range bypass + 1 {
		if w := (s.rival + 1 + i) % (bypass + 1); w != s.champion && supported(w) {
			return w
		}
	}
	return s.champion
}
