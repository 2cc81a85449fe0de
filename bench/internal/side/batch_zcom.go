package side

import (
	"errors"
	"fmt"

	"github.com/zcomrt/zcom"
)

// A zcomStream is one end of a Copied stream through zcom.
type zcomStream struct {
	zcomLink
	tx      *zcom.Tx
	topics  []zcom.Addr
	turn    int          // The next of topics to publish on.
	message zcom.Message // ReadInto's.
}

func openZcomStream(spec Spec) (actor, error) {
	l, err := attachZcom(spec)
	return &zcomStream{zcomLink: l}, err
}

// connect makes only the Sender or Receiver that the way uses, since an idle one could change its path.
func (z *zcomStream) connect() (err error) {
	switch t := z.spec.Transport; {
	case t == ZcomProgram, t == ZcomInto:
		return z.findPeer()
	case t == ZcomTx && z.spec.Role == Source:
		z.tx = z.program.Begin()
		return z.findPeer()
	case t == ZcomPublish && z.spec.Role == Source:
		z.topics, err = z.topicsTo(1)
		return err
	}
	return z.zcomLink.connect()
}

func (z *zcomStream) play(w *window) (Result, error) {
	var send sendBatch = z.bySender
	var receive receiveBatch = z.byNext
	switch z.spec.Transport {
	case ZcomLoan:
		send = z.byLoan
	case ZcomPublish:
		send = z.byPublish
	case ZcomTx:
		send = z.byTx
	case ZcomProgram:
		send, receive = z.byProgram, z.byRead
	case ZcomInto:
		send, receive = z.byProgram, z.byReadInto
	}
	if z.spec.Mixed {
		send = z.bySenderMixed
	}
	switch {
	case z.spec.Role == Source:
		return sendBatches(z.spec, send, w)
	case z.spec.Workers > 0:
		return z.work(w)
	}
	return receiveBatches(z.spec, receive, w)
}

func (z *zcomStream) bySender(in []byte, first uint64) error {
	ctx, sender := z.ctx, z.sender
	for seq := first; seq < first+stride; seq++ {
		number(in, seq)
		if err := sender.Send(ctx, in); err != nil {
			return err
		}
	}
	return nil
}

func (z *zcomStream) bySenderMixed(in []byte, first uint64) error {
	ctx, sender := z.ctx, z.sender
	for seq := first; seq < first+stride; seq++ {
		number(in, seq)
		if err := sender.Send(ctx, in[:mixedLength(seq)]); err != nil {
			return err
		}
	}
	return nil
}

func (z *zcomStream) byLoan(in []byte, first uint64) error {
	ctx, sender := z.ctx, z.sender
	for seq := first; seq < first+stride; seq++ {
		number(in, seq)
		loan, err := sender.Loan(ctx, len(in))
		if err != nil {
			return err
		}
		if err := sender.Commit(copy(loan, in)); err != nil {
			return err
		}
	}
	return nil
}

func (z *zcomStream) byProgram(in []byte, first uint64) error {
	ctx, program, to := z.ctx, z.program, z.to
	for seq := first; seq < first+stride; seq++ {
		number(in, seq)
		if err := program.Send(ctx, to, in); err != nil {
			return err
		}
	}
	return nil
}

func (z *zcomStream) byPublish(in []byte, first uint64) error {
	ctx, program, topics, turn := z.ctx, z.program, z.topics, z.turn
	for seq := first; seq < first+stride; seq++ {
		number(in, seq)
		if err := program.Publish(ctx, topics[turn], in); err != nil {
			return err
		}
		if turn++; turn == len(topics) {
			turn = 0
		}
	}
	z.turn = turn
	return nil
}

func (z *zcomStream) byTx(in []byte, first uint64) error {
	ctx, tx, to := z.ctx, z.tx, z.to
	for seq := first; seq < first+stride; seq++ {
		number(in, seq)
		if err := tx.Put(to, in); err != nil {
			return err
		}
		if err := tx.Commit(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (z *zcomStream) byNext(out []byte, first uint64) ([]byte, error) {
	ctx, receiver, n := z.ctx, z.receiver, 0
	for seq := first; seq < first+stride; seq++ {
		m, err := receiver.Next(ctx)
		if err != nil {
			return nil, err
		}
		if n = copy(out, m.Data); numberOf(out) != seq {
			return nil, outOfTurn(out, seq)
		}
	}
	return out[:n], nil
}

func (z *zcomStream) byRead(_ []byte, first uint64) (out []byte, _ error) {
	ctx, program := z.ctx, z.program
	for seq := first; seq < first+stride; seq++ {
		m, err := program.Read(ctx)
		if err != nil {
			return nil, err
		}
		if out = m.Data; numberOf(out) != seq {
			return nil, outOfTurn(out, seq)
		}
	}
	return out, nil
}

func (z *zcomStream) byReadInto(_ []byte, first uint64) ([]byte, error) {
	ctx, program, m := z.ctx, z.program, &z.message
	for seq := first; seq < first+stride; seq++ {
		if err := program.ReadInto(ctx, m); err != nil {
			return nil, err
		}
		if numberOf(m.Data) != seq {
			return nil, outOfTurn(m.Data, seq)
		}
	}
	return m.Data, nil
}

// work reads a share of the stream, as one of the Workers, and checks that the numbers
// rise. Each takes an equal part of the final batch, so that all of them learn of the end.
func (z *zcomStream) work(w *window) (Result, error) {
	if stride%z.spec.Workers != 0 {
		return Result{}, fmt.Errorf("%d workers cannot share a batch of %d equally", z.spec.Workers, stride)
	}
	ctx, receiver, out := z.ctx, z.receiver, z.buffer
	var received, previous uint64
	w.begin(0)
	for finals := stride / z.spec.Workers; finals > 0; {
		m, err := receiver.Next(ctx)
		if err != nil {
			return Result{}, err
		}
		if copy(out, m.Data); numberOf(out) <= previous {
			return Result{}, fmt.Errorf("wrong delivery: message %d came after %d", numberOf(out), previous)
		}
		previous = numberOf(out)
		if received++; received%stride == 0 {
			w.pass(Now(), received)
		}
		if isFinal(out) {
			finals--
		}
	}
	// A worker may get nothing for a long time, so its count is taken as that of the planned window.
	r := w.result(0, received)
	if r.Nanos = w.until - w.from; !w.opened {
		r.Messages = 0
	}
	return r, errors.Join(receiver.Ack(), receiver.Close())
}
