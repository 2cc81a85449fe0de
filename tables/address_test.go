package tables

import (
	"strings"
	"testing"
)

func TestAddressesAreStoredInOneForm(t *testing.T) {
	for text, want := range map[string]string{
		"7001":           "127.0.0.1:7001",
		":007":           "127.0.0.1:7",
		"0.0.0.0:0":      "0.0.0.0:0",
		"Host.Example:1": "host.example:1",
		"host":           "host:8000",
		"[0:0::1]:65535": "[::1]:65535",
		"::1":            "[::1]:8000",
		"[::1]":          "[::1]:8000",
	} {
		for _, text := range []string{text, want} {
			if got, err := ParseAddress(text, "8000"); got != want || err != nil {
				t.Errorf("ParseAddress(%q) = %q, %v; want %q", text, got, err, want)
			}
		}
	}
}

func TestBadAddressesAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"":                              "is empty",
		"host":                          "needs a port",
		"host:":                         "needs a port",
		"host:http":                     "needs a port",
		"host:-1":                       "needs a port",
		"65536":                         "needs a port",
		"10.0.0.256:1":                  "no valid host",
		"a b:1":                         "no valid host",
		"-a:1":                          "no valid host",
		"a\x00:1":                       "no valid host",
		"a:b:1":                         "no valid host",
		strings.Repeat("a", 254) + ":1": "too long",
	} {
		if got, err := ParseAddress(text, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseAddress(%q) = %q, %v; want an error with %q", text, got, err, want)
		}
	}
}

func TestTLSNeedsItsFiles(t *testing.T) {
	for _, c := range []struct {
		kind             PortKind
		certificate, key string
		good             bool
	}{
		{PortListen, "c", "k", true}, {PortListen, "", "", false}, {PortListen, "c", "", false},
		{PortConnect, "c", "k", true}, {PortConnect, "", "", true}, {PortConnect, "", "k", false},
	} {
		p := Port{Kind: c.kind, Flags: PortTLS}
		SetText(p.Certificate[:], c.certificate)
		SetText(p.Key[:], c.key)
		if err := p.CheckTLS(); (err == nil) != c.good {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
