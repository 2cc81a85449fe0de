#include "textflag.h"

// func goroutine() uintptr
TEXT ·goroutine(SB), NOSPLIT, $0-8
	MOVD g, R0 // The runtime's record of the goroutine, which never moves.
	MOVD R0, ret+0(FP)
	RET
