package driver

import (
	"sync"
	"time"

	"github.com/zcomrt/zcom/internal/frame"
)

// farewellTime is how long a protocol's last bytes may take to be written.
const farewellTime = 100 * time.Millisecond

// A parting is a conn whose protocol has something to say before it closes. That is
// left out if it would land inside a frame.
type parting struct {
	*conn
	closer frame.Closer

	sending sync.Mutex // Guards the rest of a frame, and torn.
	torn    bool       // A write has failed.
	closing sync.Once
	leaving sync.WaitGroup
}

func (p *parting) Offer(message []byte) bool {
	if !p.sending.TryLock() {
		return false
	}
	defer p.sending.Unlock()
	return p.conn.Offer(message)
}

func (p *parting) Write(messages [][]byte) (int, error) {
	p.sending.Lock()
	defer p.sending.Unlock()
	sent, err := p.conn.Write(messages)
	p.torn = p.torn || err != nil
	return sent, err
}

// Control leaves TLS open for the farewell.
func (p *parting) Control(data []byte) error {
	if string(data) == disconnect {
		return ErrHungUp
	}
	return p.conn.Control(data)
}

func (p *parting) Close() {
	p.closing.Do(func() {
		if !p.sending.TryLock() {
			p.conn.Close()
			return
		}
		p.leaving.Go(func() {
			defer p.sending.Unlock()
			defer p.conn.Close()
			if p.torn || p.rest != nil {
				return
			}
			// It is all only a courtesy. Closing, unlike a deadline, also bounds CloseWrite.
			defer time.AfterFunc(farewellTime, p.conn.Close).Stop()
			if last := p.closer.Farewell(); len(last) > 0 {
				_, _ = p.stream().Write(last)
			}
			if p.tls != nil {
				_ = p.tls.CloseWrite()
			}
		})
	})
}

// finish closes, and waits for that.
func (p *parting) finish() {
	p.Close()
	p.leaving.Wait()
}
