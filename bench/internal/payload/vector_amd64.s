#include "textflag.h"

// In both loops Y0 and Y1 hold the block that is due, and Y2 the gain per block.

// func Fill(b []byte, s Stamp)
TEXT ·Fill(SB), NOSPLIT, $0-32
	CMPB ·useAVX2(SB), $0
	JNE  vector
	JMP  ·fillWords(SB)

vector:
	MOVQ         b_base+0(FP), DI
	MOVQ         b_len+8(FP), CX
	LEAQ         s+24(FP), AX
	VPBROADCASTQ (AX), Y1
	VPADDQ       ·ramp+0(SB), Y1, Y0
	VPADDQ       ·ramp+32(SB), Y1, Y1
	VMOVDQU      ·ramp+64(SB), Y2

block:
	VMOVDQU Y0, (DI)
	VMOVDQU Y1, 32(DI)
	VPADDQ  Y2, Y0, Y0
	VPADDQ  Y2, Y1, Y1
	ADDQ    $64, DI
	SUBQ    $64, CX
	JG      block
	VZEROUPPER
	RET

// func Intact(b []byte) bool
TEXT ·Intact(SB), NOSPLIT, $0-25
	CMPB ·useAVX2(SB), $0
	JNE  vector
	JMP  ·intactWords(SB)

vector:
	MOVQ         b_base+0(FP), SI
	MOVQ         b_len+8(FP), CX
	VPBROADCASTQ (SI), Y1
	VPADDQ       ·ramp+0(SB), Y1, Y0
	VPADDQ       ·ramp+32(SB), Y1, Y1
	VMOVDQU      ·ramp+64(SB), Y2
	VPXOR        Y3, Y3, Y3           // Gathers the wrong bits.

block:
	VPXOR  (SI), Y0, Y4
	VPXOR  32(SI), Y1, Y5
	VPOR   Y4, Y5, Y4
	VPOR   Y4, Y3, Y3
	VPADDQ Y2, Y0, Y0
	VPADDQ Y2, Y1, Y1
	ADDQ   $64, SI
	SUBQ   $64, CX
	JG     block
	VPTEST Y3, Y3
	SETEQ  ret+24(FP)
	VZEROUPPER
	RET
