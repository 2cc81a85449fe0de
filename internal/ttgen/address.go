package ttgen

import (
	"net/netip"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

const (
	noDefaultPort   = ""
	defaultNodePort = "8000"
	longestAddress  = len(tables.Port{}.Address) - 1
)

// addressText takes an address. Without quotes its colons have cut it into
// fields, which are put together again.
func (o *operands) addressText() (string, bool) {
	f, ok := o.require("the address")
	text := f.text
	for ok && !f.isString() && o.peek().separator == ':' && len(text) <= longestAddress {
		inBrackets := strings.HasPrefix(text, "[") && !strings.Contains(text, "]")
		if !inBrackets && !isDigits(o.peek().text) {
			break
		}
		text += ":" + o.take().text
	}
	return strings.TrimSpace(text), ok
}

// address takes a network address and returns it as "host:port", or "" after an
// error. No name is looked up.
func (o *operands) address(defaultPort string) string {
	text, ok := o.addressText()
	if !ok {
		return ""
	}
	address, err := tables.ParseAddress(text, defaultPort)
	if err != nil {
		o.errorf(`the address %s %v; write it like "127.0.0.1:7001", "[::1]:7001" or "host.example:7001"`, quote(text), err)
	}
	return address
}

func (o *operands) dialAddress(defaultPort string) string {
	address := o.address(defaultPort)
	if strings.HasSuffix(address, ":0") {
		o.errorf("nothing can be reached at port 0; give the port on which the other side listens")
	}
	return address
}

func (c *compiler) listenAddress(o *operands, defaultPort string) string {
	address := o.address(defaultPort)
	if earlier, ok := c.listenerAt[address]; ok {
		o.errorf("%s already listens on %s; choose another address", earlier, quote(address))
	} else if address != "" && !strings.HasSuffix(address, ":0") {
		c.listenerAt[address] = o.at
	}
	return address
}

// peerPrefix reads an IP address or a network as a prefix.
func peerPrefix(text string) (netip.Prefix, bool) {
	if ip, err := netip.ParseAddr(text); err == nil {
		ip = ip.Unmap()
		return netip.PrefixFrom(ip, ip.BitLen()), true
	}
	prefix, err := netip.ParsePrefix(text)
	return prefix.Masked(), err == nil
}
