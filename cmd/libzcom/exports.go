package main

/*
#include "thread.h"
*/
import "C"

import (
	"context"
	"unsafe"

	"github.com/zcomrt/zcom/internal/capi"
	"github.com/zcomrt/zcom/tables"
)

// Each function here is called by its namesake in routines.c, and only by that.

var (
	library capi.Library
	log     = capi.Log{Getenv: getenv}
)

//export zcomgo_zinit
func zcomgo_zinit(t *C.struct_thread, sip unsafe.Pointer) int32 {
	return run(t, func() error {
		if err := startPoller(); err != nil {
			return err
		}
		C.shelter_handlers()
		adoptEnvironment()
		return library.Init((*capi.SystemInfo)(sip))
	})
}

//export zcomgo_zopen
func zcomgo_zopen(t *C.struct_thread, zap unsafe.Pointer, pflag uint32, name unsafe.Pointer, limit uint32) int32 {
	return call(t, func(s *capi.Session) error { return s.Open((*capi.Addr)(zap), pflag, (*byte)(name), limit) })
}

//export zcomgo_zclos
func zcomgo_zclos(t *C.struct_thread, zap unsafe.Pointer) int32 {
	return call(t, func(s *capi.Session) error { return s.Close((*capi.Addr)(zap)) })
}

//export zcomgo_zname
func zcomgo_zname(t *C.struct_thread, zap, name unsafe.Pointer) int32 {
	return call(t, func(s *capi.Session) error { return s.Name((*capi.Addr)(zap), (*byte)(name)) })
}

//export zcomgo_zluopen
func zcomgo_zluopen(t *C.struct_thread, zap unsafe.Pointer, mode int32, fd *int32) int32 {
	return call(t, func(s *capi.Session) error { return s.Descriptor((*capi.Addr)(zap), mode, fd) })
}

//export zcomgo_zmapr
func zcomgo_zmapr(t *C.struct_thread, zap, mzap unsafe.Pointer) int32 {
	return call(t, func(s *capi.Session) error { return s.Map((*capi.Addr)(zap), (*capi.Addr)(mzap)) })
}

//export zcomgo_ztimr
func zcomgo_ztimr(t *C.struct_thread, zap unsafe.Pointer, seconds int32) int32 {
	return call(t, func(s *capi.Session) error { return s.SetTimer((*capi.Addr)(zap), seconds) })
}

//export zcomgo_zrntimer
func zcomgo_zrntimer(t *C.struct_thread, node, seconds int32) int32 {
	return call(t, func(s *capi.Session) error { return s.SetNodeTimeout(node, seconds) })
}

// zsend and zread spell out what call does, since its closures show in their time.
//
//export zcomgo_zsend
func zcomgo_zsend(t *C.struct_thread, zap unsafe.Pointer, mode uint32, mhp, ibuf unsafe.Pointer, n int32, rstat *int32) (code int32) {
	code = begin()
	defer rescue(t, &code)
	if s := library.Session(); s != nil {
		return outcome(t, s.Send((*capi.Addr)(zap), mode, (*capi.Header)(mhp), (*byte)(ibuf), n, rstat))
	}
	return outcome(t, capi.ErrNoInit)
}

//export zcomgo_zcntl
func zcomgo_zcntl(t *C.struct_thread, zap unsafe.Pointer, mode, rcode uint32, mhp, ibuf unsafe.Pointer, n int32, rstat *int32) int32 {
	return call(t, func(s *capi.Session) error {
		return s.Control((*capi.Addr)(zap), mode, rcode, (*capi.Header)(mhp), (*byte)(ibuf), n, rstat)
	})
}

//export zcomgo_zread
func zcomgo_zread(t *C.struct_thread, zap unsafe.Pointer, mode uint32, mhp, ibuf unsafe.Pointer, n int32, rlen, rstat *int32) (code int32) {
	code = begin()
	defer rescue(t, &code)
	if s := library.Session(); s != nil {
		return outcome(t, s.Read((*capi.Addr)(zap), mode, (*capi.Header)(mhp), (*byte)(ibuf), n, rlen, rstat))
	}
	return outcome(t, capi.ErrNoInit)
}

//export zcomgo_zpeek
func zcomgo_zpeek(t *C.struct_thread, zap unsafe.Pointer, mode uint32, mhp, ibuf unsafe.Pointer, n int32, rlen, rstat *int32) int32 {
	return call(t, func(s *capi.Session) error {
		return s.Peek((*capi.Addr)(zap), mode, (*capi.Header)(mhp), (*byte)(ibuf), n, rlen, rstat)
	})
}

//export zcomgo_zqmve
func zcomgo_zqmve(t *C.struct_thread, zap, dzap unsafe.Pointer) int32 {
	return call(t, func(s *capi.Session) error { return s.Move((*capi.Addr)(zap), (*capi.Addr)(dzap)) })
}

//export zcomgo_zqsze
func zcomgo_zqsze(t *C.struct_thread, zap, zqhdp unsafe.Pointer) int32 {
	return call(t, func(s *capi.Session) error { return s.QueueSize((*capi.Addr)(zap), (*tables.QueueHeader)(zqhdp)) })
}

//export zcomgo_zsetql
func zcomgo_zsetql(t *C.struct_thread, zap unsafe.Pointer, mode, qnum, limit uint32) int32 {
	return call(t, func(s *capi.Session) error { return s.SetLimit((*capi.Addr)(zap), mode, qnum, limit) })
}

//export zcomgo_zset_rcvr
func zcomgo_zset_rcvr(t *C.struct_thread, action int32, zap unsafe.Pointer, mode uint32, rzap unsafe.Pointer) int32 {
	return call(t, func(s *capi.Session) error { return s.SetReceiver(action, (*capi.Addr)(zap), mode, (*capi.Addr)(rzap)) })
}

//export zcomgo_zevent_rcvr
func zcomgo_zevent_rcvr(t *C.struct_thread, rzap unsafe.Pointer, action int32, eclass uint32, einfop unsafe.Pointer) int32 {
	return call(t, func(s *capi.Session) error {
		return s.SetEventReceiver((*capi.Addr)(rzap), action, eclass, (*capi.EventInfo)(einfop))
	})
}

//export zcomgo_zget_shrcvr_list
func zcomgo_zget_shrcvr_list(t *C.struct_thread, zap unsafe.Pointer, mode uint32, mlen int32, zrcvrs unsafe.Pointer) int32 {
	return call(t, func(s *capi.Session) error {
		return s.SharedReceivers((*capi.Addr)(zap), mode, mlen, (*capi.Addr)(zrcvrs))
	})
}

//export zcomgo_zinfo
func zcomgo_zinfo(t *C.struct_thread, zap unsafe.Pointer, mode uint32, ibuf unsafe.Pointer, n int32) int32 {
	return call(t, func(s *capi.Session) error { return s.Info((*capi.Addr)(zap), mode, (*byte)(ibuf), n) })
}

//export zcomgo_zltup
func zcomgo_zltup(t *C.struct_thread, zap, ibuf unsafe.Pointer, n, offset int32) int32 {
	return call(t, func(s *capi.Session) error { return s.UpdateLogical((*capi.Addr)(zap), (*byte)(ibuf), n, offset) })
}

//export zcomgo_zptup
func zcomgo_zptup(t *C.struct_thread, zap, ibuf unsafe.Pointer, n, offset int32) int32 {
	return call(t, func(s *capi.Session) error { return s.UpdatePhysical((*capi.Addr)(zap), (*byte)(ibuf), n, offset) })
}

//export zcomgo_zltstore
func zcomgo_zltstore(t *C.struct_thread, appln uint32, label unsafe.Pointer, size uint32, offsetp *int32) int32 {
	return call(t, func(s *capi.Session) error { return s.StorageLabel(appln, (*byte)(label), size, offsetp) })
}

//export zcomgo_zltqueue
func zcomgo_zltqueue(t *C.struct_thread, appln uint32, label unsafe.Pointer, queuep *uint32) int32 {
	return call(t, func(s *capi.Session) error { return s.QueueLabel(appln, (*byte)(label), queuep) })
}

//export zcomgo_ltqdput
func zcomgo_ltqdput(t *C.struct_thread, zap unsafe.Pointer, queue uint32, ibuf unsafe.Pointer, n int32) int32 {
	return call(t, func(s *capi.Session) error { return s.PutHeld((*capi.Addr)(zap), queue, (*byte)(ibuf), n) })
}

//export zcomgo_ltqdget
func zcomgo_ltqdget(t *C.struct_thread, zap unsafe.Pointer, queue uint32, ibuf unsafe.Pointer, n int32, rlenp *int32) int32 {
	return call(t, func(s *capi.Session) error { return s.GetHeld((*capi.Addr)(zap), queue, (*byte)(ibuf), n, rlenp) })
}

//export zcomgo_ltfind
func zcomgo_ltfind(t *C.struct_thread, zap, laddr unsafe.Pointer, llen int32, ibuf unsafe.Pointer, n int32) int32 {
	return call(t, func(s *capi.Session) error {
		return s.FindLogical((*capi.Addr)(zap), (*byte)(laddr), llen, (*byte)(ibuf), n)
	})
}

//export zcomgo_ptfind
func zcomgo_ptfind(t *C.struct_thread, zap, zskeyp, ibuf unsafe.Pointer, n int32) int32 {
	return call(t, func(s *capi.Session) error {
		return s.FindPhysical((*capi.Addr)(zap), (*capi.Key)(zskeyp), (*byte)(ibuf), n)
	})
}

//export zcomgo_zltmx
func zcomgo_zltmx(t *C.struct_thread, zap unsafe.Pointer, mode int32) int32 {
	return call(t, func(s *capi.Session) error { return s.SetMultiplexing((*capi.Addr)(zap), mode) })
}

//export zcomgo_zltmg
func zcomgo_zltmg(t *C.struct_thread, zap, nap unsafe.Pointer) int32 {
	return call(t, func(s *capi.Session) error { return s.Regroup((*capi.Addr)(zap), (*capi.Addr)(nap)) })
}

//export zcomgo_zport
func zcomgo_zport(t *C.struct_thread, iftno, action uint32, stat *int32) int32 {
	return call(t, func(s *capi.Session) error { return s.ConfigurePort(iftno, action, stat) })
}

//export zcomgo_zconfig
func zcomgo_zconfig(t *C.struct_thread, zap unsafe.Pointer, mode, node uint32, cdata, rdata unsafe.Pointer) int32 {
	return call(t, func(s *capi.Session) error {
		return s.Configure((*capi.Addr)(zap), mode, node, (*capi.ConfigRequest)(cdata), (*capi.ConfigReply)(rdata))
	})
}

//export zcomgo_makezluname
func zcomgo_makezluname(t *C.struct_thread, name, tty unsafe.Pointer) int32 {
	return run(t, func() error {
		return capi.MakeName((*[8]byte)(unsafe.Pointer(&t.zluname)), (*byte)(name), (*byte)(tty))
	})
}

//export zcomgo_zcomerror
func zcomgo_zcomerror(code int32) *C.char { return constant(capi.ErrorText(code)) }

//export zcomgo_zcomstatus
func zcomgo_zcomstatus(request, status int32) *C.char {
	return constant(capi.StatusText(request, status))
}

//export zcomgo_zcomlname
func zcomgo_zcomlname(t *C.struct_thread, name unsafe.Pointer) int32 {
	return run(t, func() error { return log.SetName((*byte)(name)) })
}

// zcomlog is a job because Go's own threads block SIGPIPE, which a closed log would raise.
//
//export zcomgo_zcomlog
func zcomgo_zcomlog(t *C.struct_thread, number uint32, msgno int32, args unsafe.Pointer, n int32) int32 {
	return run(t, func() error {
		_ = startPoller() // The log works without it, but makes garbage.
		return capi.Wait(func(context.Context) error {
			return log.Post(number, msgno, unsafe.Slice((*capi.LogArgument)(args), n))
		})
	})
}
