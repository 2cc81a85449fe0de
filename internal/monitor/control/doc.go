// Package control carries out an operator's changes to a running system: making and deleting
// queues and topics, ending subscriptions, controlling terminals, listeners and applications,
// and reconfiguring.
//
// Package zcom makes the changes. This package resolves the operator's names, and words the
// outcomes and errors in terms of zmon's commands.
package control
