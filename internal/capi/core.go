package capi

import (
	"unsafe"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
)

// Package zcom's handles begin with their core, which it does not export.
// TestHandlesBeginWithTheirCore keeps these conversions true.

func attachmentOf(s *zcom.System) *ldm.Attachment { return *(**ldm.Attachment)(unsafe.Pointer(s)) }
func programOf(p *zcom.Program) *ldm.Program      { return *(**ldm.Program)(unsafe.Pointer(p)) }
func wordOf(addr zcom.Addr) ldm.Addr              { return *(*ldm.Addr)(unsafe.Pointer(&addr)) }
func addrOf(word ldm.Addr) zcom.Addr              { return *(*zcom.Addr)(unsafe.Pointer(&word)) }
