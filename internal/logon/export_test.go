package logon

import (
	"context"
	"unsafe"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// LogIn logs a terminal in to entry ant of the ANT, and tells nobody.
func (lp *Logons) LogIn(ctx context.Context, addr msg.Addr, ant uint16) (Login, error) {
	st, err := lp.amendLogin(ctx, addr, func(e edit, st *loginState) error { return e.setLogin(st, ant) })
	return st.login, err
}

// Unsolicited returns the header of the unsolicited messages in RCB i.
func (lp *Logons) Unsolicited(i int) *tables.QueueHeader { return &lp.rcbs[i].unsolicited }

// RCBHeader returns the memory of RCB i, less the applications' part.
func (lp *Logons) RCBHeader(i int) []byte {
	return shm.Bytes(&lp.rcbs[i])[:unsafe.Offsetof(rcb{}.work)]
}
