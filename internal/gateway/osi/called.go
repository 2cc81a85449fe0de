package osi

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/gateway/osi/ber"
)

// An Address is an access point's, above the transport layer.
type Address struct {
	Session, Presentation []byte // An empty selector matches only an absent or empty one.
	AEQ                   uint32 // 0 is none, and matches any.
}

// An Association is a call whose address has matched. It awaits Accept or Refuse.
type Association struct {
	Index int // Of the candidate that was called.

	transport *Transport
	called    Address
	version   byte
	contexts  contexts
	request   aarq
}

// ReadAssociation reads a session CONNECT with its CP and AARQ, and narrows the
// candidates by S-selector, P-selector and AEQ in turn. If none is left, it sends that
// layer's refusal and returns an error that wraps ErrRefused.
//
// Of several that match, it takes the first whose AEQ is the one called, or is none
// when none is called. A call with no AEQ matches every candidate.
func (t *Transport) ReadAssociation(candidates []Address) (*Association, error) {
	message, err := t.receive()
	if err != nil {
		return nil, err
	}
	a := &Association{transport: t}
	if answer, err := a.vet(message, candidates); err != nil {
		_ = t.send(answer) // The cause matters more than a failure to tell it.
		return nil, err
	}
	return a, nil
}

// vet and the two that follow it return, with any error, the SPDU that tells the caller.
func (a *Association) vet(message []byte, candidates []Address) (answer []byte, err error) {
	code, connect, err := parseSPDU(message)
	if err == nil && code != spduConnect {
		err = fmt.Errorf("%w: the first SPDU has type %02X; it must be a CONNECT", frame.ErrMalformed, code)
	}
	if err == nil {
		a.version, err = connect.version()
	}
	if err != nil {
		return protocolAbort(), err
	}
	a.called.Session = connect[itemCalled]
	switch {
	case !slices.ContainsFunc(candidates, a.sameSession):
		return refusal(refuseSelector, nil), mismatch("S-selector", shown(a.called.Session))
	case a.version == 0:
		return refusal(refuseVersion, nil), fmt.Errorf("%w: the caller must offer session version 1 or 2", ErrRefused)
	case !connect.allowsDuplex():
		return refusal(refuseLimit, nil), fmt.Errorf("%w: the caller must offer a duplex session", ErrRefused)
	case connect[itemOverflow] != nil:
		return refusal(refuseLimit, nil), fmt.Errorf("%w: the caller's user data overflows its CONNECT; it must send less", ErrRefused)
	}
	return a.vetPresentation(connect.userData(), candidates)
}

func (a *Association) vetPresentation(data []byte, candidates []Address) (answer []byte, err error) {
	cp, err := parseCP(data)
	a.called.Presentation, a.contexts = cp.called, cp.contexts
	switch {
	case err != nil:
		return providerRefusal(providerUnreadable), err
	case !slices.ContainsFunc(candidates, a.sameSelectors):
		return providerRefusal(providerAddress), mismatch("P-selector", shown(cp.called))
	case !cp.version1:
		return providerRefusal(providerVersion), fmt.Errorf("%w: the caller must offer presentation version 1", ErrRefused)
	case len(cp.contexts) > maxContexts:
		return providerRefusal(providerLimit),
			fmt.Errorf("%w: the caller proposes %d presentation contexts; it must keep to %d", ErrRefused, len(cp.contexts), maxContexts)
	}
	if a.request, err = parseAARQ(cp); err != nil {
		return providerRefusal(providerUnreadable), err
	}
	return a.vetAEQ(candidates)
}

func (a *Association) vetAEQ(candidates []Address) (answer []byte, err error) {
	a.Index = slices.IndexFunc(candidates, func(c Address) bool { return a.sameSelectors(c) && c.AEQ == a.request.aeq })
	if a.Index < 0 {
		a.Index = slices.IndexFunc(candidates, func(c Address) bool {
			return a.sameSelectors(c) && (c.AEQ == 0 || a.request.qualifier == nil)
		})
	}
	if a.Index < 0 {
		cpr := ber.Value(ber.Sequence, a.contexts.results(), a.contexts.carrying(a.request.answer(outcomeRefused, diagnosticAEQ)))
		return refusal(refuseByUser, cpr), mismatch("AEQ", a.request.shownAEQ())
	}
	return nil, nil
}

func (a *Association) sameSession(c Address) bool { return bytes.Equal(c.Session, a.called.Session) }

func (a *Association) sameSelectors(c Address) bool {
	return a.sameSession(c) && bytes.Equal(c.Presentation, a.called.Presentation)
}

func mismatch(what, value string) error {
	return fmt.Errorf("%w: no access point here has the called %s, %s; make the caller's address and the ACCESS-POINT agree", ErrRefused, what, value)
}

// Refuse tells the caller that we are congested, so that it may try again.
func (a *Association) Refuse() error { return a.transport.send(refusal(refuseCongested, nil)) }

// Accept sends the session ACCEPT, with its CPA and AARE. The Codec is a frame.Closer.
func (a *Association) Accept() (frame.Codec, error) {
	cpa := normal(selectorField(tagResponding, a.called.Presentation), a.contexts.results(),
		a.contexts.carrying(a.request.answer(outcomeAccepted, diagnosticNone)))
	if err := a.transport.send(opening(spduAccept, a.version, a.called.Session, cpa)); err != nil {
		return nil, err
	}
	return a.transport.associated(a.version, a.contexts), nil
}
