package interop

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

const deskAnswerFile = `TTGEN
Interface-Definition
TCP 0
Port-Definition
Port 0:0 Listen "127.0.0.1:$PORT"
Terminal-Definition
Term 1 0:0 TCP.TERM 0 0 1000 0 0 0 0 "Desk"
Receiver DESK
End$
`

// A console is the keyboard and screen of a telnet that runs on a pseudo-terminal.
type console struct {
	t      *testing.T
	master *os.File
	screen string // What has been shown since the last text that was awaited.
}

func startTelnet(t *testing.T, port string) *console {
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		child.Lacking(t, fmt.Sprintf("this machine gives us no pseudo-terminal: %v", err))
	}
	c := &console{t: t, master: os.NewFile(uintptr(fd), "ptmx")}
	t.Cleanup(func() { rig.OK(t, c.master.Close()) })
	rig.OK(t, c.master.SetDeadline(time.Now().Add(child.Patience)))
	rig.OK(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	n, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	rig.OK(t, err)
	slave, err := os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|syscall.O_NOCTTY, 0)
	rig.OK(t, err)

	cmd := exec.Command("telnet", "-8", "127.0.0.1", port)
	cmd.Env = append(os.Environ(), "HOME="+t.TempDir()) // For no .telnetrc.
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = slave, slave, slave, &syscall.SysProcAttr{Setsid: true, Setctty: true}
	rig.OK(t, cmd.Start())
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() }) // Both report the death that we want.
	rig.OK(t, slave.Close())
	c.await("Escape character")
	return c
}

func (c *console) press(keys string) {
	c.t.Helper()
	_, err := io.WriteString(c.master, keys)
	rig.OK(c.t, err)
}

func (c *console) await(text string) {
	c.t.Helper()
	for b := make([]byte, 4096); !strings.Contains(c.screen, text); {
		n, err := c.master.Read(b)
		if c.screen += string(b[:n]); err != nil {
			c.t.Fatalf("telnet has shown %q, and not %q: %v", c.screen, text, err)
		}
	}
	_, c.screen, _ = strings.Cut(c.screen, text)
}

// command gives telnet one of its own commands.
func (c *console) command(text string) {
	c.t.Helper()
	c.press("\x1d")
	c.await("telnet> ")
	c.press(text + "\r")
}

func TestTelnetAtAKeyboard(t *testing.T) {
	child.Needs(t, "telnet")
	port := rig.FreePort(t)
	s := serve(t, deskAnswerFile, port)
	control := s.Open("CONTROL")
	rig.OK(t, control.Subscribe(s.Lookup("1"), zcom.As(zcom.RoleControl)))
	c := startTelnet(t, port)
	ask := func(line string) {
		t.Helper()
		c.press(line + "\r")
		rig.OK(t, s.desk.Reply(s.Ctx, s.input(t, []byte(line)), []byte("<"+line+">")))
		c.await("<" + line + ">")
	}
	awaitCommand := func(want string) {
		t.Helper()
		for {
			m, err := control.Read(s.Ctx)
			if rig.OK(t, err); string(m.Data) == want {
				return
			}
		}
	}
	ask("hello")
	ask("a\xffb")

	c.press("\x03") // Ctrl-C. Telnet then shows nothing until its DO TIMING-MARK is answered.
	awaitCommand("\xff\xfd\x06")
	ask("after the interrupt")

	c.command("send synch")
	awaitCommand("\xff\xf2")
	ask("after the synch")

	c.command("mode character") // It asks for ECHO, and may end lines with CR NUL.
	awaitCommand("\xff\xfd\x01")
	ask("by character")

	rig.OK(t, s.desk.Send(s.Ctx, s.Lookup("1"), []byte("goodbye")))
	rig.OK(t, s.desk.Control(s.Ctx, s.Lookup("1"), zcom.RequestControl, []byte("disconnect")))
	c.await("goodbye")
	c.await("Connection closed")
}
