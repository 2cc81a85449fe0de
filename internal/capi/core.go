package capi

import (
	"unsafe"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
)

// Package zcom's handles begin with their core, which it does not export.
// TestHandlesBeginWithTheirCore keeps these conversions true.

func attachmentOf(s *zcom.System) *ldm.Attachment { return *(**ldm.Attachment)(unsafe.Pointer(s)) }
func programOf(p *zcom.Program) *ldm.Program      { return *(**ldm.Program)(unsafe.Pointer(p)) }
func wordOf(addr zcom.Addr) msg.Addr              { return *(*msg.Addr)(unsafe.Pointer(&addr)) }
func addrOf(word msg.Addr) zcom.Addr              { return *(*zcom.Addr)(unsafe.Pointer(&word)) }
