package driver

import (
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
)

func TestEachFailureToListenHasItsRemedy(t *testing.T) {
	for cause, want := range map[syscall.Errno]string{
		syscall.EADDRINUSE:    "end what is using",
		syscall.EACCES:        "CAP_NET_BIND_SERVICE",
		syscall.EMFILE:        "open files",
		syscall.EADDRNOTAVAIL: "this machine's addresses",
	} {
		if got := listenRemedy(&net.OpError{Op: "listen", Err: os.NewSyscallError("bind", cause)}); !strings.Contains(got, want) {
			t.Errorf("for %q the remedy is %q, which lacks %q", cause, got, want)
		}
	}
}
