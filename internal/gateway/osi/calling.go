package osi

import (
	"fmt"

	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/gateway/osi/ber"
)

// What Associate proposes, from the arc that is set aside for examples.
const (
	exampleContextName = "\x88\x37\x01" // 2.999.1
	exampleSyntax      = "\x88\x37\x02" // 2.999.2

	acseContext, dataContext = 1, 3
	maxSelector              = 16
)

// Associate calls an access point, for tests and tools. It leaves out what the address
// lacks. A refusal gives an error that wraps ErrRefused. The Codec is a frame.Closer.
func (t *Transport) Associate(called Address) (frame.Codec, error) {
	if n := max(len(called.Session), len(called.Presentation)); n > maxSelector {
		return nil, fmt.Errorf("a selector has %d bytes; shorten it to %d", n, maxSelector)
	}
	proposed := contexts{{id: acseContext, acse: true, accepted: true}, {id: dataContext}}
	var qualifier []byte
	if called.AEQ != 0 {
		qualifier = ber.Value(tagCalledAEQ, ber.Number(ber.Integer, called.AEQ))
	}
	request := ber.Value(tagAARQ, ber.Value(tagContextName, ber.Value(ber.OID, []byte(exampleContextName))), qualifier)
	cp := normal(selectorField(tagCalled, called.Presentation),
		ber.Value(tagContexts, definition(acseContext, syntaxACSE), definition(dataContext, exampleSyntax)), proposed.carrying(request))
	if err := t.send(opening(spduConnect, version1|version2, called.Session, cp)); err != nil {
		return nil, err
	}
	message, err := t.receive()
	if err != nil {
		return nil, err
	}
	switch code, answer, err := parseSPDU(message); {
	case err != nil:
		return nil, err
	case code == spduAccept:
		return t.accepted(answer, proposed)
	case code == spduRefuse:
		return nil, whyRefused(answer[itemReason], proposed)
	case code == spduAbort:
		return nil, refusedBy("session layer", "it aborted")
	default:
		return nil, fmt.Errorf("%w: an SPDU has type %02X where an ACCEPT or REFUSE is due", frame.ErrMalformed, code)
	}
}

func definition(id uint32, syntax string) []byte {
	return ber.Value(ber.Sequence, ber.Number(ber.Integer, id), ber.Value(ber.OID, []byte(syntax)),
		ber.Value(ber.Sequence, ber.Value(ber.OID, []byte(syntaxBER))))
}

// accepted takes the terms of an ACCEPT.
func (t *Transport) accepted(accept items, proposed contexts) (frame.Codec, error) {
	version, err := accept.version()
	if err != nil {
		return nil, err
	}
	var p ber.Parser
	fields := p.Find(accept.userData(), ber.Set, tagNormal)
	results := 0
	for _, result := range p.All(p.Find(fields, tagResults)) {
		if n, ok := ber.Uint(p.Find(result, tagResult)); results < len(proposed) {
			proposed[results].accepted = ok && n == contextAccepted
		}
		results++
	}
	aare, err := proposed.apdu(p.Find(fields, tagUserData), tagAARE)
	switch outcome, ok := ber.Uint(p.Find(aare, tagOutcome, ber.Integer)); {
	case err != nil:
		return nil, err
	case p.Err != nil:
		return nil, unreadable("the CPA", p.Err)
	case version == 0 || !accept.allowsDuplex() || results != len(proposed) || !ok || outcome != outcomeAccepted:
		return nil, malformed("the ACCEPT must choose a duplex session, and hold a result for each context and an AARE that accepts")
	}
	return t.associated(version, proposed), nil
}

// whyRefused names the highest layer that gives a readable reason.
func whyRefused(reason []byte, proposed contexts) error {
	if len(reason) == 0 {
		reason = []byte{0}
	}
	var p ber.Parser
	cpr := p.Find(reason[1:], ber.Sequence)
	if n, ok := ber.Uint(p.Find(cpr, tagProviderReason)); ok {
		return refusedBy("presentation layer", inWords(providerReasons, n))
	}
	if aare, _ := proposed.apdu(p.Find(cpr, tagUserData), tagAARE); aare != nil {
		n, _ := ber.Uint(p.Find(aare, tagDiagnostic, tagFromUser, ber.Integer))
		return refusedBy("ACSE", inWords(diagnostics, n))
	}
	return refusedBy("session layer", inWords(sessionReasons, uint32(reason[0])))
}

func refusedBy(layer, why string) error {
	return fmt.Errorf("%w by the partner's %s: %s; check the called address, or see the partner's log", ErrRefused, layer, why)
}
