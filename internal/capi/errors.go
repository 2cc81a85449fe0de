package capi

import (
	"context"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/internal/errs"
)

// The codes that this package returns or looks for. errorTexts has them all.
const (
	codeSystemDown = -2
	codeNode       = -6
	codeStale      = -8
	codeMode       = -9
	codeInterface  = -10
	codeName       = -11
	codePortAction = -22
	codeTimeout    = -23
	codeBusy       = -28
	codeNoPrimary  = -29
	codeDSCLock    = -41
	codeNodeDown   = -61
	codeSize       = -63
	codeNotAvail   = -74
	codeHardware   = -106
	codeDuplicate  = -109
	codeNotFound   = -200
	codeInvalid    = -203
	codeNoInit     = -220
	codeInterrupt  = -222
	codeInternal   = -223
)

// A failure is an error of the routines' own making.
type failure struct {
	code int32
	text string
}

func (f *failure) Error() string { return f.text }

func fail(code int32, text string) error { return &failure{code, text} }

// The failures that need no more words.
var (
	ErrNoInit   = fail(codeNoInit, "the process has joined no system; call zinit first")
	ErrInternal = fail(codeInternal, "a fault in libzcom_c")

	errNoPrimary = fail(codeNoPrimary, "the process has no primary ZLU to send from; call zopen first")
	errDuplicate = fail(codeDuplicate, "it is a receiver already, and stays one")
)

func null(argument string) error { return fail(codeInvalid, argument+" is NULL") }

func outOfRange(argument string, value, least, most int64) error {
	return fail(codeInvalid, fmt.Sprintf("%s is %d; give %d to %d", argument, value, least, most))
}

func badMode(argument string, value uint32) error {
	return fail(codeMode, fmt.Sprintf("%s cannot be %#x; zcomcall.h has the choices", argument, value))
}

func needsCard(what string) error {
	return fail(codeHardware, what+" is for HP's cards, which have no driver here; use the answer file or zmon port")
}

// Code returns the error code that a routine gives C for err.
func Code(err error) int32 {
	if f, ok := errors.AsType[*failure](err); ok {
		return f.code
	}
	switch code := int32(errs.CodeOf(err)); {
	case err == nil:
		return 0
	case errors.Is(err, errs.Closed): // Another thread has called zclos.
		return codeStale
	case code != 0:
		return code
	case errors.Is(err, context.Canceled):
		return codeInterrupt
	}
	return codeNotAvail
}

// A Wait is the rest of a routine that may have to sleep, and so is no failure. Its caller
// runs it once, with the routine's arguments still in place, and cancels ctx to interrupt it.
type Wait func(ctx context.Context) error

func (Wait) Error() string { return "the routine has yet to wait" }
