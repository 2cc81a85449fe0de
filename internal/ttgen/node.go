package ttgen

import (
	"math"

	"github.com/zcomrt/zcom/tables"
)

const localNodeKeyword = "Local-Node"

func (c *compiler) flowControl(o *operands) {
	c.once(o, "Flow-Control")
	c.flowLow = o.number("the low mark", 0, tables.NoLimit)
	c.flowHigh = o.number("the high mark", 1, tables.NoLimit)
	if c.flowHigh != invalid && c.flowLow > c.flowHigh {
		o.errorf("the low mark, %d, is above the high mark, %d; the low one comes first", c.flowLow, c.flowHigh)
	}
}

func (c *compiler) localNode(o *operands) {
	c.once(o, localNodeKeyword)
	c.local.Number = c.nodeNumber(o)
	if o.more() {
		tables.SetText(c.local.Links[0].Address[:], c.listenAddress(o, defaultNodePort))
		c.local.Links[0].Flags, c.local.LinkCount = tables.NodeValid, 1
	}
}

func (c *compiler) remoteNode(o *operands) {
	if _, ok := c.given["Remote-Node"]; !ok {
		c.given["Remote-Node"] = o.at
	}
	node := tables.Node{Number: c.nodeNumber(o), Flags: tables.NodeValid}
	node.Timeout = uint16(o.number("the timeout in seconds", 0, math.MaxUint16))
	if !o.more() && !o.lost {
		c.hostlessAt = append(c.hostlessAt, o.at)
	}
	for i := 0; i < len(node.Links) && o.more(); i++ {
		tables.SetText(node.Links[i].Address[:], o.dialAddress(defaultNodePort))
		node.Links[i].Flags = tables.NodeValid
		node.LinkCount++
	}
	c.remotes = append(c.remotes, node)
}

func (c *compiler) nodeNumber(o *operands) uint16 {
	number := o.number("the node number", 1, math.MaxUint16)
	if earlier, ok := c.nodeAt[number]; ok {
		o.errorf("node %d is already defined at %s; give this one another number", number, earlier)
	} else if number != invalid {
		c.nodeAt[number] = o.at
	}
	return uint16(number)
}

func (c *compiler) checkNodes() {
	if _, given := c.given[localNodeKeyword]; !given && len(c.remotes) > 0 {
		c.errorf(c.where("Remote-Node"), "a system with remote nodes needs a number of its own; add a Local-Node line")
	}
}
