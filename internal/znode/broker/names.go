package broker

import "strconv"

// names spells the subjects and the streams of one network. Every subject
// starts with the node that receives what is published on it.
type names struct{ network string }

func (n names) subject(node uint16, rest string) string {
	return "zcom." + n.network + "." + strconv.Itoa(int(node)) + "." + rest
}

func (n names) dataSubject(node uint16) string    { return n.subject(node, "data") }
func (n names) probeSubject(node uint16) string   { return n.subject(node, "probe") }
func (n names) pingSubject(node uint16) string    { return n.subject(node, "ping") }
func (n names) deliverSubject(node uint16) string { return n.subject(node, "deliver") }
func (n names) inboxPrefix(node uint16) string    { return n.subject(node, "inbox") }

func (n names) answerSubject(node uint16, link int) string {
	return n.subject(node, "answer."+strconv.Itoa(link))
}

// everyAnswer matches the answers to all nodes and links.
func (n names) everyAnswer() string { return "zcom." + n.network + ".*.answer.*" }

// nodeName names a node's stream, its own server and its connections.
func (n names) nodeName(node uint16) string {
	return "zcom_" + n.network + "_" + strconv.Itoa(int(node))
}
