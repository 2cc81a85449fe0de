package osi

import (
	"fmt"

	"github.com/zcomrt/zcom/internal/gateway/osi/ber"
)

// The tags of ACSE (ISO 8650).
const (
	tagAARQ = 0x60
	tagAARE = 0x61
	tagRLRQ = 0x62
	tagRLRE = 0x63
	tagABRT = 0x64

	tagContextName = 0xA1 // In an AARQ or AARE,
	tagCalledAEQ   = 0xA3 // in an AARQ,
	tagOutcome     = 0xA2 // in an AARE,
	tagDiagnostic  = 0xA3
	tagFromUser    = 0xA1 // in tagDiagnostic,
	tagWhy         = 0x80 // in an RLRE or ABRT, where 0 is "normal" or "by the user".

	outcomeAccepted, outcomeRefused = 0, 1
	diagnosticNone, diagnosticAEQ   = 0, 9
)

var diagnostics = map[uint32]string{
	0: "no reason given", 1: "no reason given", 2: "application context not supported",
	7: "called APT unknown", 9: "called AEQ unknown",
}

// An aarq is what matters in an AARQ.
type aarq struct {
	contextName []byte
	qualifier   []byte // The called AEQ as it was encoded; nil if absent.
	aeq         uint32 // That as a number; 0 if it is none that an access point could have.
}

func parseAARQ(cp proposal) (aarq, error) {
	fields, err := cp.contexts.apdu(cp.data, tagAARQ)
	if err != nil {
		return aarq{}, err
	}
	var p ber.Parser
	request := aarq{contextName: p.Find(fields, tagContextName, ber.OID), qualifier: p.Find(fields, tagCalledAEQ)}
	request.aeq, _ = ber.Uint(p.Find(request.qualifier, ber.Integer))
	switch {
	case p.Err != nil:
		return aarq{}, unreadable("the AARQ", p.Err)
	case len(request.contextName) == 0:
		return aarq{}, malformed("the CP holds no AARQ with an application context; the partner must send one, in ACSE's context and in BER")
	}
	return request, nil
}

func (r aarq) shownAEQ() string {
	if r.aeq == 0 {
		return shown(r.qualifier)
	}
	return fmt.Sprintf("%d (X'%02X')", r.aeq, r.aeq)
}

// answer returns an AARE, which agrees to whatever application context was named.
func (r aarq) answer(outcome, diagnostic uint32) []byte {
	return ber.Value(tagAARE,
		ber.Value(tagContextName, ber.Value(ber.OID, r.contextName)),
		ber.Value(tagOutcome, ber.Number(ber.Integer, outcome)),
		ber.Value(tagDiagnostic, ber.Value(tagFromUser, ber.Number(ber.Integer, diagnostic))))
}
