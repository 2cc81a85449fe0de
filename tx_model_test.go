package zcom_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// On a small pool many commits are taken back half made, in every state of the rings.
func TestTxsAgreeWithAModel(t *testing.T) {
	for seed := range uint64(effort.Scale(20, 3)) {
		w, random := rig.New(t, "Buffer-Pool 200000"), rand.New(rand.NewPCG(seed, 0))
		p, queues := w.Open(""), []*zcom.Program{w.Open("A"), w.Open("B"), w.Open("C", zcom.Limit(40))}
		model, tx := make([][][]byte, len(queues)), p.Begin()
		commits, refusals := 0, 0
		read := func(q, n int) {
			for ; n > 0 && len(model[q]) > 0; n-- {
				m, err := queues[q].TryRead()
				if err != nil || !bytes.Equal(m.Data, model[q][0]) {
					t.Fatalf("seed %d: queue %d gave %v, %v; want %d bytes", seed, q, m, err, len(model[q][0]))
				}
				model[q] = model[q][1:]
			}
		}
		for step := range 600 {
			staged := make([][][]byte, len(queues))
			for range random.IntN(25) {
				q, data := random.IntN(len(queues)), bytes.Repeat([]byte{byte(random.Uint32())}, random.IntN(1<<random.IntN(14)))
				rig.OK(t, tx.Put(queues[q].Addr(), data))
				staged[q] = append(staged[q], data)
			}
			if err := tx.TryCommit(); errors.Is(err, zcom.ErrFull) {
				refusals++
				tx.Rollback()
			} else {
				rig.OK(t, err)
				commits++
				for q := range model {
					model[q] = append(model[q], staged[q]...)
				}
			}
			if q, data := random.IntN(len(queues)), []byte("plain"); p.TrySend(queues[q].Addr(), data) == nil {
				model[q] = append(model[q], data)
			}
			if read(random.IntN(len(queues)), random.IntN(20)); step%100 == 0 {
				w.Audit()
			}
		}
		for q := range queues {
			read(q, len(model[q]))
			w.Drain(queues[q])
		}
		rig.OK(t, p.Close())
		rig.Equal(t, "both outcomes were common", commits > 50 && refusals > 50, true)
		rig.Equal(t, "pool bytes in use", w.Status().Pool.Used, 0)
	}
}
