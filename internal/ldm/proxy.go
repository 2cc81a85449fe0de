package ldm

import (
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// Proxy returns a Program that stands for the queue at addr, and is not one of its readers. It is
// good for Subscribe and Unsubscribe and, if addr is of this node, for SetLimit and SetTimer.
// It needs no Close.
func (a *Attachment) Proxy(addr msg.Addr) (*Program, error) {
	p, err := wrapProgram(a.Attachment.Proxy(addr))
	if errs.IsIndirect(err) {
		err = errs.Invalid.Errorf("%s is a terminal or a topic; give the address of a program's queue", a.NameOf(addr))
	}
	return p, err
}
