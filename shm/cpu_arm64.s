#include "textflag.h"

// YIELD is a no-op on most cores; ISB really does wait.
// func Pause()
TEXT ·Pause(SB), NOSPLIT, $0-0
	ISB $15
	RET

// func Prefetch(w *atomic.Uint64)
TEXT ·Prefetch(SB), NOSPLIT, $0-8
	MOVD w+0(FP), R0
	PRFM (R0), PSTL1KEEP
	RET
