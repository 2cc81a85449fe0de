#include "textflag.h"

// func goroutine() uintptr
TEXT ·goroutine(SB), NOSPLIT, $0-8
	MOVQ (TLS), AX // The runtime's record of the goroutine, which never moves.
	MOVQ AX, ret+0(FP)
	RET
