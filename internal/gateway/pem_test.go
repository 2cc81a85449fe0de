package gateway_test

import (
	"crypto/tls"
	"os"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestPEMFilesAreReadHoweverTheyWereSaved(t *testing.T) {
	t.Parallel()
	pki := newAuthority(t)
	s := build(t, plan{terminals: 1, options: pki.options()})
	pki.issue("port", s.address)
	for name, save := range map[string]func(string) (string, error){
		"authority.pem": unicode.UTF8BOM.NewEncoder().String,
		"port.pem":      unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String,
		"port.key":      func(text string) (string, error) { return strings.ReplaceAll(text, "\n", "\r"), nil },
	} {
		plain, err := os.ReadFile(pki.path(name))
		rig.OK(t, err)
		saved, err := save(string(plain))
		rig.OK(t, err)
		rig.OK(t, os.WriteFile(pki.path(name), []byte(saved), 0o600))
	}
	s.start()
	member := pki.dial(s.address, &tls.Config{Certificates: pki.issue("member", s.address)})
	s.status(1, up)
	member.say("hello")
	s.input(1, "hello")
}
