//go:build go1.27

package longwait

import (
	"time"

	"github.com/zcomrt/zcom/shm"
)

// Wait is bell.Wait.
func Wait(bell *shm.Bell, seen uint32, timeout time.Duration) { bell.Wait(seen, timeout) }
