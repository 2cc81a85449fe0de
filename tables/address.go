package tables

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"
)

// ParseAddress returns a network address as the tables store it: "host:port",
// where the host is 127.0.0.1 if text has none. It looks up no name. The error is
// a phrase to follow "the address".
func ParseAddress(text, defaultPort string) (string, error) {
	if text == "" {
		return "", errors.New("is empty")
	}
	host, port := text, defaultPort
	colon := strings.LastIndexByte(text, ':')
	switch {
	case allOf(text, digits):
		host, port = "", text
	case colon >= 0 && (strings.Count(text, ":") == 1 || strings.HasSuffix(text[:colon], "]")):
		host, port = text[:colon], text[colon+1:]
	}
	host = strings.TrimSuffix(strings.TrimPrefix(host, "["), "]")
	if ip, err := netip.ParseAddr(host); err == nil && ip.Is6() {
		host = "[" + ip.String() + "]"
	} else if host == "" {
		host = "127.0.0.1"
	} else if host = strings.ToLower(host); err != nil && !isHostName(host) {
		return "", errors.New("has no valid host")
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return "", errors.New("needs a port number, up to 65535")
	}
	address := host + ":" + strconv.FormatUint(number, 10)
	if len(address) >= len(Port{}.Address) {
		return "", errors.New("is too long")
	}
	return address, nil
}

const digits = "0123456789"

func allOf(s, set string) bool { return strings.Trim(s, set) == "" }

func isHostName(s string) bool {
	return allOf(s, digits+"abcdefghijklmnopqrstuvwxyz_.-") && !allOf(s, digits+".") && s[0] != '.' && s[0] != '-' && s[len(s)-1] != '-'
}

// CheckTLS reports what a port's choice of TLS files lacks.
func (p *Port) CheckTLS() error {
	switch certificate := p.Certificate[0] != 0; {
	case certificate != (p.Key[0] != 0):
		return errors.New("a certificate and its key go together; give both")
	case p.Flags&PortTLS != 0 && p.Kind == PortListen && !certificate:
		return errors.New("a Listen port needs a certificate and key of its own for TLS")
	}
	return nil
}
