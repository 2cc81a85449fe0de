package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// fetch returns what the monitor serves at a path, with any status.
func (s *shop) fetch(address, path string) string {
	s.Helper()
	r, err := http.NewRequestWithContext(s.Context(), http.MethodGet, "http://"+address+path, nil)
	s.must(err)
	answer, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Do(r) // Through no proxy.
	s.must(err)
	body, err := io.ReadAll(answer.Body)
	s.must(errors.Join(err, answer.Body.Close()))
	return string(body)
}

// spoilLog sends three orders, cuts the power, and has change rewrite the log's newest file, whose path it returns.
func (s *shop) spoilLog(change func(file []byte) []byte) string {
	s.Helper()
	s.finish(s.send("order-1\norder-2\norder-3\n", "ORDERS"), 0)
	s.cutPower()
	files, err := filepath.Glob(filepath.Join(s.data, "queues-*.log"))
	s.must(err)
	path := files[len(files)-1]
	file, err := os.ReadFile(path)
	s.must(err)
	s.must(os.WriteFile(path, change(file), 0o600))
	return path
}

func TestDamageIsRefusedUntilSalvaged(t *testing.T) {
	s := newShop(t)
	path := s.spoilLog(func(file []byte) []byte { return bytes.Replace(file, []byte("order-2"), []byte("ORDER-2"), 1) })
	s.wantText(s.finish(s.start("start", "--data", s.data), 1), path, "offset ", `"zmon salvage `+s.data+` --system test"`)
	rig.Equal(t, "that there is no segment", s.empty(), true)
	s.wantText(s.finish(s.start("salvage", s.data), 0), path, "salvaged 2 messages")
	s.serve()
	rig.Equal(t, "the backlog", s.run("read", "ORDERS", "--count", "2"), "order-1\norder-3\n")
}

func TestTornTailIsCutOff(t *testing.T) {
	s := newShop(t)
	s.spoilLog(func(file []byte) []byte { return file[:bytes.Index(file, []byte("order-3"))+3] })
	s.serve()
	rig.Equal(t, "messages queued", s.report().Queued, 2)
}

func TestNewerFormatIsLeftAlone(t *testing.T) {
	s := newShop(t)
	path := s.spoilLog(func(file []byte) []byte { // Package disk draws the header.
		file[8]++
		end := 24 + binary.LittleEndian.Uint32(file[12:])
		binary.LittleEndian.PutUint32(file[end:], crc32.Checksum(file[:end], crc32.MakeTable(crc32.Castagnoli)))
		return file
	})
	for _, command := range [][]string{{"start", "--data", s.data}, {"salvage", s.data}} {
		said := s.finish(s.start(command...), 1)
		s.wantText(said, path, "a later release")
		s.wantNoText(said, "zmon salvage")
	}
}

func TestMonitorEndsIfItsFolderIsRemoved(t *testing.T) {
	s := newShop(t)
	s.run("send", "ORDERS", "tea")
	s.must(os.Rename(s.data, s.data+".old"))
	s.wantText(s.finish(s.monitor, 1), "removed or moved while in use")
	s.serve()
	s.cutPower()
	s.serve()
	rig.Equal(t, "messages queued", s.report().Queued, 1)
}

func TestDataFolderOfAnOrdinaryUser(t *testing.T) {
	const user = 61001 // It needs no account.
	if os.Geteuid() != 0 {
		child.Lacking(t, "it takes root to run a process as another user")
	}
	w := newParallelWorld(t)
	home, self := filepath.Dir(w.dir), filepath.Join(t.TempDir(), "zmon") // The test binary's own folder is private.
	program, err := os.ReadFile("/proc/self/exe")
	w.must(err)
	syscall.ForkLock.RLock() // A child that inherited the open file would make it busy.
	err = os.WriteFile(self, program, 0o755)
	syscall.ForkLock.RUnlock()
	w.must(errors.Join(err, os.Chmod(home, 0o755), os.Chmod(filepath.Dir(self), 0o755), os.Chown(w.dir, user, user)))
	start := func(args ...string) *child.Process {
		cmd := w.inside(child.Merged(exec.Command(self, args...)))
		cmd.Dir, cmd.SysProcAttr = w.dir, &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: user, Gid: user}}
		return child.Start(t, cmd)
	}
	w.wantText(w.finish(start("start", "--data", home), 1), "permission denied; choose a folder")
	w.finish(start("start", "--data", "data", "--detach"), 0)
	w.finish(start("open", "ORDERS", "--durable"), 0)
	w.finish(start("send", "ORDERS", "tea"), 0)
	w.finish(start("stop"), 0)

	data := filepath.Join(w.dir, "data")
	for _, command := range [][]string{{"start", "--data", data}, {"salvage", data}} { // Root would leave files that the user cannot read.
		w.wantText(w.finish(w.start(command...), 1), "belongs to user 61001")
	}
	w.must(os.Chmod(data, 0o500))
	w.wantText(w.finish(start("start", "--data", "data"), 1), "permission denied")
	w.must(os.Chmod(data, 0o700))
	w.wantText(w.finish(start("start", "--data", "data", "--detach"), 0), "with 1 message queued")
	w.finish(start("stop"), 0)
}
