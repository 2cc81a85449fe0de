package zcom_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// codes are promised for good: HP's own, and ours from -200 down.
var codes = map[error]int{
	zcom.ErrSystemDown: -2, zcom.ErrStale: -8, zcom.ErrExists: -11, zcom.ErrEmpty: -24, zcom.ErrBusy: -28,
	zcom.ErrFull: -51, zcom.ErrUnavailable: -74, zcom.ErrNotFound: -200, zcom.ErrTooLarge: -201,
	zcom.ErrClosed: -202, zcom.ErrInvalid: -203, zcom.ErrDamaged: -204, zcom.ErrRevision: -205,
}

func TestKindsAreDistinctAndCarryTheirCodes(t *testing.T) {
	for kind, code := range codes {
		rig.Equal(t, "the code of "+kind.Error(), zcom.Code(fmt.Errorf("wrapped: %w", kind)), code)
		for other, otherCode := range codes {
			rig.Equal(t, fmt.Sprintf("Is(%q, %q)", kind, other), errors.Is(kind, other), code == otherCode)
		}
	}
	rig.Equal(t, "the code of nil", zcom.Code(nil), 0)
	rig.Equal(t, "the code of a context's error", zcom.Code(context.Canceled), 0)
}

func failure[T any](_ T, err error) error { return err }

func TestBadInputIsExplainedAndChangesNothing(t *testing.T) {
	w := rig.New(t, "Max-Message 1000", "Program-ZLU 8",
		"Interface-Definition", "Z7340A 0 0:4 card.zabs", "Port-Definition", "Port 0:0 RS232 9600 Ext SDLC x1 NRZ",
		"Terminal-Definition", `Term 1 0:0 HDLC.LAPB 0 0 1000 0 0 0 0 "Desk"`,
		"Node-Definition", `Local-Node 1 "127.0.0.1:8001"`, `Remote-Node 2 10 "127.0.0.1:8002"`)
	ctx, p, deleted := w.Ctx, w.Open("P"), w.Open("DELETED")
	rig.OK(t, deleted.Delete())
	to, stale, big := p.Addr(), deleted.Addr(), make([]byte, 1001)
	w.Send(p, to, "kept")
	s, foreign := w.Sender(p, to), rig.New(t).Open("")
	lookup := func(text string) error { return failure(w.Sys.Lookup(ctx, text)) }
	before := fmt.Sprintf("%+v", w.Status())

	refused(t, map[string]refusal{
		"unknown name":       {lookup("NOBODY"), zcom.ErrNotFound, 0, `"NOBODY"`},
		"name in other case": {lookup("p"), zcom.ErrNotFound, 0, `"p"`},
		"deleted name":       {lookup("DELETED"), zcom.ErrNotFound, 0, "zmon open"},
		"unused ZLU":         {lookup("9"), zcom.ErrNotFound, 0, "not in use"},
		"ZLU 0":              {lookup("0"), zcom.ErrNotFound, -7, "1 to 9"},
		"ZLU out of range":   {lookup("65538"), zcom.ErrNotFound, -7, "1 to 9"},
		"huge ZLU":           {lookup(strings.Repeat("9", 30)), zcom.ErrNotFound, -7, "1 to 9"},
		"unknown node":       {lookup("3:P"), zcom.ErrNotFound, -6, "node 3"},
		"node that is down":  {lookup("2:P"), zcom.ErrUnavailable, -61, "node 2"},
		"empty address":      {lookup(""), zcom.ErrInvalid, 0, "empty"},
		"node alone":         {lookup("1:"), zcom.ErrInvalid, 0, "empty"},
		"word for a node":    {lookup("one:P"), zcom.ErrInvalid, 0, "node number"},

		"long name":       {failure(w.Sys.Open(strings.Repeat("n", 64))), zcom.ErrInvalid, 0, "63"},
		"digits for name": {failure(w.Sys.Open("123")), zcom.ErrInvalid, 0, "digits"},
		"colon in name":   {failure(w.Sys.Open("a:b")), zcom.ErrInvalid, 0, `":"`},
		"NUL in name":     {failure(w.Sys.Open("P\x00")), zcom.ErrInvalid, 0, "NUL"},
		"name taken":      {failure(w.Sys.Open("P", zcom.MustBeNew())), zcom.ErrExists, 0, `"P"`},
		"opened twice":    {failure(w.Sys.Open("P", zcom.Limit(1))), zcom.ErrBusy, 0, fmt.Sprint("pid ", os.Getpid())},
		"negative Limit":  {failure(w.Sys.Open("N", zcom.Limit(-1))), zcom.ErrInvalid, 0, "-1"},
		"huge SetLimit":   {p.SetLimit(1 << 32), zcom.ErrInvalid, 0, "limit"},
		"short timer":     {p.SetTimer(time.Microsecond), zcom.ErrInvalid, 0, "1ms"},
		"negative timer":  {p.SetTimer(-time.Second), zcom.ErrInvalid, 0, "-1s"},

		"stale Send":        {p.Send(ctx, stale, nil), zcom.ErrStale, 0, "look the name up again"},
		"stale Call":        {failure(p.Call(ctx, stale, nil)), zcom.ErrStale, 0, stale.String()},
		"stale Sender":      {failure(p.Sender(stale)), zcom.ErrStale, 0, "deleted"},
		"stale Move":        {p.Move(ctx, stale), zcom.ErrStale, 0, "deleted"},
		"stale Map":         {p.Map(stale), zcom.ErrStale, 0, "deleted"},
		"stale Stat":        {failure(w.Sys.Stat(stale)), zcom.ErrStale, 0, "deleted"},
		"another system's":  {p.TrySend(foreign.Addr(), nil), zcom.ErrStale, 0, "stale"},
		"zero address":      {p.TrySend(zcom.Addr{}, nil), zcom.ErrNotFound, -7, "Lookup"},
		"unserved terminal": {p.TrySend(w.Lookup("1"), nil), zcom.ErrUnavailable, 0, "--loopback"},

		"large Send":           {p.Send(ctx, to, big), zcom.ErrTooLarge, 0, "Max-Message, 1000"},
		"large TrySend":        {p.TrySend(to, big), zcom.ErrTooLarge, 0, "1001 bytes"},
		"large Call":           {failure(p.Call(ctx, to, big)), zcom.ErrTooLarge, 0, "Max-Message"},
		"large Reply":          {p.Reply(ctx, &zcom.Message{From: to}, big), zcom.ErrTooLarge, 0, "Max-Message"},
		"large Sender.TrySend": {s.TrySend(big), zcom.ErrTooLarge, 0, "Max-Message"},
		"large Loan":           {failure(s.Loan(ctx, 1<<40)), zcom.ErrTooLarge, 0, "Max-Message"},
		"negative Loan":        {failure(s.Loan(ctx, -1)), zcom.ErrInvalid, 0, "-1"},
		"Commit without Loan":  {s.Commit(0), zcom.ErrInvalid, 0, "Loan"},

		"unknown mode":       {p.Send(ctx, to, nil, zcom.Respond(3)), zcom.ErrInvalid, -9, "mode"},
		"TrySend by waiting": {p.TrySend(to, nil, zcom.Respond(zcom.ByWaiting)), zcom.ErrInvalid, -9, "use Send"},
		"Sender by waiting":  {failure(p.Sender(to, zcom.Respond(zcom.ByWaiting))), zcom.ErrInvalid, -9, "Program.Send"},
		"Call with a mode":   {failure(p.Call(ctx, to, nil, zcom.Respond(zcom.Always))), zcom.ErrInvalid, -9, "mode"},
		"Reply to nil":       {p.Reply(ctx, nil, nil), zcom.ErrInvalid, 0, "no message"},
		"Select of nothing":  {failure(zcom.Select(ctx)), zcom.ErrInvalid, 0, "at least one"},
		"Select across two":  {failure(zcom.Select(ctx, p, foreign)), zcom.ErrInvalid, 0, "different Systems"},

		"slash in a system's name": {failure(zcom.Attach("../x", zcom.Create())), zcom.ErrInvalid, 0, "slashes"},
		"creating observer":        {failure(zcom.Attach("x", zcom.Create(), zcom.ReadOnly())), zcom.ErrInvalid, 0, "ReadOnly"},
	})
	rig.Equal(t, "the system", fmt.Sprintf("%+v", w.Status()), before)
	w.Drain(p, "kept")
}

func TestLoanMisuseIsRefused(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		w := rig.New(t)
		q, text := w.Open("Q"), pad("once")
		s := w.Sender(q, q.Addr())
		rig.OK(t, s.Send(w.Ctx, []byte("before")))
		copy(w.Loan(s, len(text)), text)
		rig.Fails(t, s.Send(w.Ctx, []byte("over it")), zcom.ErrInvalid, "Commit or Abort")
		rig.Fails(t, s.TrySend([]byte("over it")), zcom.ErrInvalid, "Commit or Abort")
		rig.Fails(t, failure(s.Loan(w.Ctx, 1)), zcom.ErrInvalid, "Commit or Abort")
		rig.Fails(t, s.Commit(len(text)+1), zcom.ErrInvalid)
		rig.Fails(t, s.Commit(-1), zcom.ErrInvalid)
		rig.OK(t, s.Commit(len(text)))
		rig.Fails(t, s.Commit(len(text)), zcom.ErrInvalid, "no loan")
		s.Abort()
		w.Drain(q, "before", text)
	})
}

func TestEndedContextSendsAndConsumesNothing(t *testing.T) {
	w := rig.New(t)
	q := w.Open("Q")
	w.Send(q, q.Addr(), "kept")
	ctx, cancel := context.WithCancel(w.Ctx)
	cancel()
	rig.Fails(t, q.Send(ctx, q.Addr(), nil), context.Canceled)
	rig.Fails(t, failure(q.Call(ctx, q.Addr(), nil)), context.Canceled)
	rig.Fails(t, failure(q.Read(ctx)), context.Canceled)
	w.Drain(q, "kept")
}

func TestMissingSystemSaysHowToStartOne(t *testing.T) {
	at := rig.Place(t)
	for _, opt := range []zcom.Option{{}, zcom.ReadOnly()} {
		_, err := zcom.Attach(at.System, opt)
		rig.Fails(t, err, zcom.ErrSystemDown, "zmon start --system "+at.System, "zcom.Create()", at.Path)
		rig.Fails(t, err, zcom.ErrNotFound)
		rig.Equal(t, "code", zcom.Code(err), -2)
	}
	rig.Fails(t, failure(os.Stat(at.Path)), fs.ErrNotExist)

	folder := filepath.Join(t.TempDir(), "missing")
	t.Setenv("ZCOM_DIR", folder)
	rig.Fails(t, failure(zcom.Attach("x", zcom.Create())), zcom.ErrUnavailable, folder, "ZCOM_DIR")
}

func TestOnlyTheMajorRevisionMustMatch(t *testing.T) {
	w := rig.New(t)
	setRevision := func(revision uint16) { overwrite(t, w.At.Path, 4, binary.NativeEndian.AppendUint16(nil, revision)) }
	setRevision(0x4207)
	for _, opt := range []zcom.Option{{}, zcom.Create(), zcom.ReadOnly()} {
		rig.Fails(t, failure(zcom.Attach(w.At.System, opt)), zcom.ErrRevision,
			"42.07", fmt.Sprintf("%x.%02x", tables.Revision>>8, tables.Revision&0xff))
	}
	setRevision(tables.Revision | 0x99)
	rig.OK(t, failure(w.Attach().Open("Q")))
}

func TestFileThatIsNoSegmentIsRefusedAndKept(t *testing.T) {
	whole, err := os.ReadFile(rig.New(t).At.Path)
	rig.OK(t, err)
	for name, content := range map[string]string{
		"empty": "", "text": "somebody's notes", "zeros": string(make([]byte, 1<<16)), "truncated": string(whole[:len(whole)/2]),
	} {
		t.Run(name, func(t *testing.T) {
			at := rig.Place(t)
			rig.OK(t, os.WriteFile(at.Path, []byte(content), 0o600))
			_, err := zcom.Attach(at.System, zcom.Create())
			if !errors.Is(err, zcom.ErrDamaged) && !errors.Is(err, zcom.ErrUnavailable) {
				t.Fatalf("error = %v", err)
			}
			rig.Mentions(t, err.Error(), at.Path)
			after, err := os.ReadFile(at.Path)
			rig.OK(t, err)
			rig.Equal(t, "the file is unchanged", string(after) == content, true)
		})
	}
}

func TestSecondMonitorIsRefused(t *testing.T) {
	w := rig.New(t)
	first, err := ldm.Attach(w.At)
	rig.OK(t, err)
	second, err := ldm.Attach(w.At)
	rig.OK(t, err)
	rig.OK(t, first.Assume(queue.Monitor))
	rig.Fails(t, second.Assume(queue.Monitor), zcom.ErrBusy, w.At.System, fmt.Sprint("pid ", os.Getpid()))
	rig.OK(t, errors.Join(first.Close(), second.Assume(queue.Monitor), second.Close()))
}
