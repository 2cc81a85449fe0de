package ttgen

import (
	"errors"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

const (
	noDefaultPort   = ""
	defaultNodePort = "8000"
	longestAddress  = len(tables.Port{}.Address) - 1
	defaultHost     = "127.0.0.1"
)

var hostName = regexp.MustCompile(`^[a-z0-9_]([a-z0-9_.-]*[a-z0-9_.])?$`)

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
	address, err := normalAddress(text, defaultPort)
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

func normalAddress(text, defaultPort string) (string, error) {
	if text == "" {
		return "", errors.New("is empty")
	}
	host, port, err := net.SplitHostPort(text)
	switch {
	case isDigits(text):
		host, port = "", text
	case err != nil:
		host, port = strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"), defaultPort
	}

	if ip, err := netip.ParseAddr(host); err == nil {
		host = ip.String()
	} else if host == "" {
		host = defaultHost
	} else if host = strings.ToLower(host); !hostName.MatchString(host) || isDigits(strings.ReplaceAll(host, ".", "")) {
		return "", errors.New("has no valid host")
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return "", errors.New("needs a port number, up to 65535")
	}
	address := net.JoinHostPort(host, strconv.FormatUint(number, 10))
	if len(address) > longestAddress {
		return "", errors.New("is too long")
	}
	return address, nil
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
