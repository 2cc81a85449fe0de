package ldm

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/child"
)

// A specimen is a segment as a crash of all its processes would leave it, with
// something of every kind in it.
type specimen struct {
	image []byte
	spots []int // The words that matter: those that are not zero or payload, and their neighbours.
	dir   string
	use   func(ordeal)
}

func newSpecimen(t testing.TB) specimen {
	branch := newBranch(t, 300_000)
	branch.furnish()
	a, b := branch.Attachment, attach(t, branch.Location)
	q, shared := mustOpen(t, a, "Q", OpenOptions{Limit: 500}), mustOpen(t, a, "SHARED", OpenOptions{Shared: true})
	alias, from := mustOpen(t, a, "ALIAS", OpenOptions{}), mustOpen(t, b, "", OpenOptions{})
	must(t, errors.Join(alias.Map(q.addr), q.SetTimer(time.Hour)))
	_, err := from.needCaller()
	must(t, err)
	for n := range 30 {
		size := []int{0, 8, 64, 500, 600, 5000}[n%6]
		to := []Addr{q.addr, shared.addr, alias.addr, from.addr}[n%4]
		must(t, from.TrySend(to, make([]byte, size), SendOptions{Mode: []uint8{0, 0, 2, 7, 1}[n%5]}))
	}
	closed := mustOpen(t, b, "", OpenOptions{})
	must(t, closed.TrySend(q.addr, make([]byte, 900), SendOptions{}))
	closed.Close()
	for _, p := range []*Program{q, shared, shared} {
		rc, err := p.Receiver()
		must(t, err)
		must(t, rc.TryNext(new(Message)))
	}
	s, err := from.Sender(q.addr, SendOptions{})
	must(t, err)
	_, err = s.Loan(t.Context(), 9000)
	must(t, err)
	defer branch.halfAmend(func(e *edit) {
		must(t, e.setList(&branch.term(2).ptt.PTZSHRCVRS, []Subscriber{{Addr: q.addr}}))
	})()
	pledger := &a.lanes[s.out.index].pledge // Its leader has not been committed.
	pledger.place.Store(uint64(s.out.w.Tail()))
	pledger.leader.Store(uint64(s.out.nextTag()))

	sp := specimen{image: append([]byte{}, a.mem...), dir: filepath.Dir(a.Path), use: ordeal.useTerminals}
	idents := [2]uint64{a.layout.starts[areaIdents] + 64, a.layout.starts[areaDirectory]} // Unused, but not zero.
	for at := 0; at+16 <= len(sp.image); at += 8 {
		if (uint64(at) < idents[0] || uint64(at) >= idents[1]) && native.Uint64(sp.image[at:]) != 0 {
			sp.spots = append(sp.spots, at, at+8)
		}
	}
	return sp
}

// exercise alters the specimen as edits say, four bytes to an edit, and uses it.
// Errors are fine. Panics, faults and hangs are not.
func (sp specimen) exercise(t *testing.T, edits []byte) (errs int) {
	image := append([]byte{}, sp.image...)
	for ; len(edits) >= 4; edits = edits[4:] {
		image[sp.spots[int(binary.LittleEndian.Uint16(edits))%len(sp.spots)]+int(edits[2]%8)] ^= edits[3]
	}
	at := Location{"damaged", filepath.Join(sp.dir, fmt.Sprint("zcom.damaged", os.Getpid()))}
	must(t, os.WriteFile(at.Path, image, 0o600))
	defer func() { must(t, os.RemoveAll(at.Path)) }()
	hung := time.AfterFunc(child.Patience, func() {
		debug.SetTraceback("all")
		panic(t.Name() + " hangs")
	})
	defer hung.Stop()

	ok := func(err error) bool {
		if _, known := errors.AsType[*Error](err); err != nil && !known {
			t.Errorf("an error of no kind: %v", err)
		}
		if err != nil && !errors.Is(err, ErrEmpty) {
			errs++
		}
		return err == nil
	}
	inspect := func(a *Attachment) {
		audit, err := a.Check()
		errs += len(audit.Faults)
		_, statusErr := a.Status()
		ok(errors.Join(err, statusErr))
		ordeal{Attachment: a, t: t, ok: ok}.readTables()
	}
	if a, err := Observe(at); ok(err) {
		inspect(a)
		ok(a.Close())
	}
	a, err := Attach(at)
	if !ok(err) {
		return errs
	}
	inspect(a)
	sp.use(ordeal{Attachment: a, t: t, ok: ok})
	for _, name := range []string{"ALIAS", "Q", "SHARED", "NEW", "LEFT", "RIGHT"} {
		p, err := a.Open(name, OpenOptions{Shared: name == "SHARED"})
		if errors.Is(err, ErrBusy) { // It has waited for a holder that is not there. Once is enough.
			break
		} else if !ok(err) {
			continue
		}
		for _, size := range []int{8, 500, 500, 9000} {
			ok(p.TrySend(p.addr, make([]byte, size), SendOptions{}))
		}
		for n := 0; ok(err) && (name != "SHARED" || n < 4); n++ {
			if _, err = tryRead(p); n > len(image) {
				t.Fatalf("%s has no end", name)
			}
		}
		ok(p.Delete())
	}
	inspect(a)
	_, err = a.Stop(StopIfUnused)
	ok(errors.Join(err, a.Close()))
	return errs
}

func TestDamageGivesErrorsOnly(t *testing.T) { newSpecimen(t).damageAtRandom(t) }

func (sp specimen) damageAtRandom(t *testing.T) {
	if errs := sp.exercise(t, nil); errs != 0 {
		t.Fatalf("the undamaged segment gave %d errors", errs)
	}
	random, rounds, noticed := rand.New(rand.NewPCG(1, 2)), scale(1500, 100), 0
	for range rounds {
		edits := make([]byte, 4*(1+random.IntN(8)))
		for i := range edits {
			if edits[i] = byte(random.Uint32()); i%4 == 3 && random.IntN(3) == 0 { // A near miss leads to something else.
				edits[i] &= 7
			}
		}
		t.Run(fmt.Sprintf("%x", edits), func(t *testing.T) { noticed += min(sp.exercise(t, edits), 1) })
	}
	if noticed < rounds/4 {
		t.Errorf("only %d of %d rounds met any error; are the edits missing what matters?", noticed, rounds)
	}
}

func FuzzDamagedSegment(f *testing.F) {
	sp := newSpecimen(f)
	f.Add([]byte{200, 0, 3, 0x80, 44, 1, 0, 0x10})
	f.Fuzz(func(t *testing.T, edits []byte) { sp.exercise(t, edits) })
}
