//go:build zcom_crash

package crashtest

import "github.com/zcomrt/zcom/shm"

func init() { onCrashPoint = shm.OnCrashPoint }
