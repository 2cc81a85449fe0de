#include "textflag.h"

// YIELD is a no-op on most cores; ISB really does wait.
// func Pause()
TEXT ·Pause(SB), NOSPLIT, $0-0
	ISB $15
	RET
