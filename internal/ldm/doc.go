// Package ldm takes the place of HP's Logical Device Manager. It joins the queue core to the
// features (wiring.go), and routes between them (router.go): it decides whether an address,
// a name or a subscription belongs to the core, to a feature or to another node (query.go).
//
// To add a feature, write its package, and add it to assembly and wire.
package ldm
