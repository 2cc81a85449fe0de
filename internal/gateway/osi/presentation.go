package osi

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/gateway/osi/ber"
)

// The tags of the presentation layer (ISO 8823).
const (
	tagMode           = 0xA0 // In a CP or CPA,
	tagNormal         = 0xA2
	tagModeValue      = 0x80 // in tagMode,
	tagVersion        = 0x80 // in tagNormal or a CPR,
	tagCalled         = 0x82
	tagResponding     = 0x83
	tagContexts       = 0xA4
	tagResults        = 0xA5
	tagProviderReason = 0x8A
	tagUserData       = 0x61
	tagResult         = 0x80 // in a result,
	tagResultSyntax   = 0x81
	tagResultReason   = 0x82
	tagSingleValue    = 0xA0 // in a PDV.
	tagOctets         = 0x81
	tagUserAbort      = 0xA0 // An ARU.

	normalMode = 1

	contextAccepted, contextRefused = 0, 2
	noTransferSyntax                = 2

	providerLimit      = 2
	providerAddress    = 3
	providerVersion    = 4
	providerUnreadable = 6

	// The contents of object identifiers.
	syntaxBER  = "\x51\x01"         // 2.1.1
	syntaxACSE = "\x52\x01\x00\x01" // 2.2.1.0.1

	maxContexts = 64
)

var providerReasons = map[uint32]string{
	0: "no reason given", 1: "congestion", 2: "beyond a local limit", 3: "P-selector unknown", 4: "version not supported",
	5: "default context not supported", 6: "user data not readable", 7: "no access point is available",
}

// A context is a presentation context that the caller proposed.
type context struct {
	id       uint32
	acse     bool
	accepted bool
}

type contexts []context

func unreadable(what string, err error) error {
	return fmt.Errorf("%w: in %s, %w", frame.ErrMalformed, what, err)
}

// A proposal is what a CP says.
type proposal struct {
	called   []byte
	version1 bool
	contexts contexts
	data     []byte // The content of its user data.
}

func parseCP(b []byte) (proposal, error) {
	var p ber.Parser
	set := p.Find(b, ber.Set)
	mode, _ := ber.Uint(p.Find(set, tagMode, tagModeValue))
	fields := p.Find(set, tagNormal)
	versions := p.Find(fields, tagVersion)
	cp := proposal{
		called:   p.String(fields, tagCalled),
		version1: versions == nil || len(versions) > 1 && versions[1]&0x80 != 0,
		data:     p.Find(fields, tagUserData),
	}
	for _, definition := range p.All(p.Find(fields, tagContexts)) {
		id, ok := ber.Uint(p.Find(definition, ber.Integer))
		if p.Err == nil && (!ok || slices.ContainsFunc(cp.contexts, func(c context) bool { return c.id == id })) {
			return cp, malformed("a presentation context has no identifier of its own")
		}
		c := context{id: id, acse: string(p.Find(definition, ber.OID)) == syntaxACSE}
		for _, syntax := range p.All(p.Find(definition, ber.Sequence)) {
			c.accepted = c.accepted || string(syntax) == syntaxBER
		}
		cp.contexts = append(cp.contexts, c)
	}
	switch {
	case p.Err != nil:
		return cp, unreadable("the CP", p.Err)
	case mode != normalMode:
		return cp, malformed("the session CONNECT holds no CP in normal mode; the partner must use the presentation layer and ACSE")
	}
	return cp, nil
}

// first returns the first accepted context that is ACSE's, or that is not.
func (cs contexts) first(acse bool) (id uint32, ok bool) {
	for _, c := range cs {
		if c.accepted && c.acse == acse {
			return c.id, true
		}
	}
	return 0, false
}

func (cs contexts) accepts(id uint32) bool {
	return slices.ContainsFunc(cs, func(c context) bool { return c.id == id && c.accepted })
}

// results returns the list for a CPA or CPR.
func (cs contexts) results() []byte {
	var list bytes.Buffer
	for _, c := range cs {
		if c.accepted {
			list.Write(ber.Value(ber.Sequence, ber.Number(tagResult, contextAccepted), ber.Value(tagResultSyntax, []byte(syntaxBER))))
		} else {
			list.Write(ber.Value(ber.Sequence, ber.Number(tagResult, contextRefused), ber.Number(tagResultReason, noTransferSyntax)))
		}
	}
	return ber.Value(tagResults, list.Bytes())
}

// carrying returns user data that holds an APDU in ACSE's context.
func (cs contexts) carrying(apdu []byte) []byte {
	id, _ := cs.first(true) // No association is made without one.
	return ber.Value(tagUserData, ber.Value(ber.Sequence, ber.Number(ber.Integer, id), ber.Value(tagSingleValue, apdu)))
}

// apdu returns the content of the first APDU with the tag, in the content of user data, or nil.
func (cs contexts) apdu(data []byte, tag byte) (content []byte, err error) {
	var p ber.Parser
	err = cs.values(data, func(id uint32, value []byte) error {
		if content == nil && slices.Contains(cs, context{id: id, acse: true, accepted: true}) {
			content = p.Find(value, tag)
		}
		return nil
	})
	if err == nil && p.Err != nil {
		err = unreadable("an ACSE APDU", p.Err)
	}
	return content, err
}

// values passes on each PDV's value, in the content of user data. It stops at take's first error.
func (cs contexts) values(data []byte, take func(id uint32, value []byte) error) error {
	var p ber.Parser
	for tag, pdv := range p.All(data) {
		id, ok := ber.Uint(p.Find(pdv, ber.Integer))
		value := p.String(pdv, tagOctets)
		if value == nil {
			value = p.Find(pdv, tagSingleValue)
		}
		switch {
		case p.Err != nil:
			return unreadable("a PDV", p.Err)
		case tag != ber.Sequence || !ok || value == nil:
			return malformed("a PDV must have a context, and a value that is octet-aligned or a single ASN.1 type")
		case !cs.accepts(id):
			return fmt.Errorf("%w: a PDV is in presentation context %d; the partner must use one that was accepted", frame.ErrMalformed, id)
		}
		if err := take(id, value); err != nil {
			return err
		}
	}
	if p.Err != nil {
		return unreadable("presentation data", p.Err)
	}
	return nil
}

// normal returns a CP or CPA.
func normal(fields ...[]byte) []byte {
	return ber.Value(ber.Set, ber.Value(tagMode, ber.Number(tagModeValue, normalMode)), ber.Value(tagNormal, fields...))
}

// selectorField returns nothing for an empty selector.
func selectorField(tag byte, selector []byte) []byte {
	if len(selector) == 0 {
		return nil
	}
	return ber.Value(tag, selector)
}

// providerRefusal returns a session REFUSE in which the presentation layer itself refuses.
func providerRefusal(reason uint32) []byte {
	return refusal(refuseByUser, ber.Value(ber.Sequence, ber.Number(tagProviderReason, reason)))
}
