package interop

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// This is the opening of docs/origins/tpf.md. A port given as -N makes telnet offer its options,
// as it does on port 23.
func TestTelnetLogsInToOneApplicationThenAnother(t *testing.T) {
	child.Needs(t, "telnet")
	answer, err := os.ReadFile("../../../examples/credit/bank.answ")
	rig.OK(t, err)
	credit, err := child.Build(t.TempDir(), "github.com/zcomrt/zcom/examples/credit")
	rig.OK(t, err)

	for name, prefix := range map[string]string{"plain": "", "negotiating": "-"} {
		t.Run(name, func(t *testing.T) {
			port := rig.FreePort(t)
			s := serve(t, strings.Replace(string(answer), "7023", "$PORT", 1), port)
			t.Setenv("ZCOM_SYSTEM", s.At.System)
			t.Setenv("HOME", t.TempDir()) // For no .telnetrc.
			zmon, err := buildZmon()
			rig.OK(t, err)
			child.Start(t, child.Command(zmon, "echo", "ECHO"))
			child.Start(t, child.Command(credit))

			telnet := child.Start(t, exec.Command("telnet", "--", "127.0.0.1", prefix+port))
			telnet.Await("Escape character")
			ask := func(question string, answers ...string) {
				t.Helper()
				telnet.Say(question)
				for _, want := range answers {
					got, _ := telnet.Line()
					rig.Equal(t, "the answer to "+question, strings.TrimSuffix(got, "\r"), want)
				}
			}
			ask("hello", "NOT LOGGED TO APPL - ENTER LOGI AND AN APPLICATION NAME")
			ask("logi echo", "LOGI COMPLETE")
			ask("hello", "hello")
			ask("LOGI CRED", "LOGI COMPLETE", "ENTER SIGNIN, YOUR NAME AND YOUR PIN")
			ask("SIGNIN ANN 1234", "HELLO ANN")
			ask("CARD 4001", "ENTER CHECK AND AN AMOUNT")
			ask("CHECK 250", "APPROVED FOR CARD 4001")
			ask("LOGO", "ENTER CARD AND A NUMBER, THEN CHECK AND AN AMOUNT, OR SIGNOUT")
			ask("SIGNOUT", "SIGNED OUT")
			ask("LOGO", "LOGO COMPLETE")
			ask("LOGO", "NOT LOGGED TO APPL")
		})
	}
}
