package ttgen

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/tables"
)

func compileLines(t *testing.T, source string) *tables.Block {
	t.Helper()
	return mustCompile(t, strings.ReplaceAll(source+"|End$", "|", "\n"))
}

func TestPortOptions(t *testing.T) {
	type settings struct {
		flags   uint16
		timeout uint32
	}
	for operands, want := range map[string]settings{
		"Listen 1":                        {0, 60},
		"Connect 1":                       {tables.PortKeep, 60},
		"Listen 1 On-Drop=keep Timeout=5": {tables.PortKeep, 5},
		`Connect 1 on-drop="Discard" TIMEOUT = 7`:  {0, 7},
		"Connect 1 TLS Logon":                      {tables.PortKeep | tables.PortTLS | tables.PortLogon, 60},
		"Connect 1 Authority=ca.pem":               {tables.PortKeep | tables.PortTLS, 60},
		"Listen 1 Key=k.pem TLS Certificate=c.pem": {tables.PortTLS, 60},
	} {
		port := compileLines(t, inPorts+"Port 0:0 "+operands).Ports()[0]
		equal(t, operands, settings{port.Flags, port.Timeout}, want)
	}
}

func TestPortSelectors(t *testing.T) {
	for options, want := range map[string]string{
		"":                                      "/",
		`Local-TSEL="Shop 1" Remote-TSEL=0102H`: "'Shop 1'/0102",
		"remote-tsel='0102H' LOCAL-TSEL=0x000a": "000a/'0102H'",
		"Local-TSEL=100h":                       "0100/",
	} {
		port := compileLines(t, inPorts+"Port 0:0 Connect 102 "+options+" Framing=rfc1006").Ports()[0]
		equal(t, options, showSelector(port.LocalSelector)+"/"+showSelector(port.RemoteSelector), want)
	}
}

func TestPEMPathsAreWrittenInAnyWay(t *testing.T) {
	for option, want := range map[string]string{
		"Authority=Tls/CA.pem":       "Tls/CA.pem",
		"Authority = ../ca.pem":      "../ca.pem",
		"Authority=/pem/ca.pem":      "/pem/ca.pem",
		`Authority="a b,c:d;e.pem"`:  "a b,c:d;e.pem",
		`Authority="=ca.pem"`:        "=ca.pem",
		`Authority= 'the ca.pem'`:    "the ca.pem",
		`Authority='ca.pem'`:         "ca.pem",
		`Authority='a b,c.pem' TLS`:  "a b,c.pem",
		"Authority=“the ca.pem” TLS": "the ca.pem",
		"Authority=CA":               "my ca.pem",
	} {
		port := compileLines(t, `#define CA "my ca.pem"|`+inPorts+"Port 0:0 Connect 1 "+option).Ports()[0]
		equal(t, option, tables.Text(port.Authority[:]), absolutePath(want))
	}
}

func TestPEMPathsAreRelativeToTheFileThatNamesThem(t *testing.T) {
	dir := t.TempDir()
	if err := os.Mkdir(filepath.Join(dir, "more"), 0o700); err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"main.answ":      "TTGEN\nInterface-Definition\nTCP 0\nPort-Definition\nPort 0:0 Listen 1 Certificate=c.pem Key=k.pem\n#include \"more/port.answ\"\nEnd$",
		"more/port.answ": "Port 0:1 Connect 2 Authority=ca.pem\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	b, _ := mustLoad(t, filepath.Join(dir, "main.answ"))
	ports := b.Ports()
	equal(t, "paths", []string{tables.Text(ports[0].Certificate[:]), tables.Text(ports[0].Key[:]), tables.Text(ports[1].Authority[:])},
		[]string{dir + "/c.pem", dir + "/k.pem", dir + "/more/ca.pem"})
}

func TestSparePorts(t *testing.T) {
	const onePort = "Interface-Definition|LOOPBACK 0|Port-Definition|Port 0:0"
	for source, want := range map[string]int{
		"Queue-Limit 1":                0,
		onePort:                        17,
		"Spare-Ports 0|" + onePort:     1,
		"Spare-Ports 3|" + onePort:     4,
		"Spare-Ports 65535|" + onePort: 65535,
	} {
		ports := compileLines(t, inConfiguration+source).Ports()
		equal(t, source, len(ports), want)
		if want > 1 {
			equal(t, "last port", ports[want-1], tables.Port{})
		}
	}
}
