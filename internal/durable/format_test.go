package durable_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/durable"
	"github.com/zcomrt/zcom/internal/test/faultfs"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/internal/wal"
)

var makeFixture = flag.String("make-fixture", "", "write a data folder of today's format to this new `folder`")

// fillForFixture gives a folder a record of every kind.
func fillForFixture(t *testing.T) *faultfs.FS {
	w := newWorld(t)
	q, sender := w.Open("ORDERS", zcom.Durable(), zcom.Shared(), zcom.Limit(50)), w.Open("TILL")
	topic, err := w.Sys.Topic("orders.new")
	rig.OK(t, errors.Join(err, q.Subscribe(topic)))
	w.Send(sender, q.Addr(), "consumed", "in hand", "plain")
	rig.OK(t, sender.Send(w.Ctx, topic, rig.Payload(1, 5000), zcom.Tags(7, 8), zcom.Header("shop", "north")))
	w.Send(sender, w.Queue("CLICKS", zcom.DurableWithin(time.Second)), "click")
	r, tx := w.Receiver(q), sender.Begin()
	w.Next(r, "consumed")
	w.Next(r, "in hand")
	rig.OK(t, errors.Join(tx.PutAfter(time.Hour, q.Addr(), []byte("later"), zcom.Key("a")),
		tx.PutAfter(time.Hour, q.Addr(), []byte("withdrawn"), zcom.Key("b")), tx.Commit(w.Ctx)))
	_, err = tx.Withdraw(q.Addr(), "b")
	rig.OK(t, errors.Join(err, tx.Commit(w.Ctx)))
	w.stop()
	return w.fs
}

// filesOf returns the contents of a folder's files, by name.
func filesOf(t testing.TB, fs disk.FS) map[string][]byte {
	names, err := fs.List(".")
	rig.OK(t, err)
	files := map[string][]byte{}
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return name == "spare" }) {
		f, err := fs.Open(name)
		rig.OK(t, err)
		size, err := f.Size()
		rig.OK(t, err)
		if files[name] = make([]byte, size); size > 0 {
			_, err = f.ReadAt(files[name], 0)
		}
		rig.OK(t, errors.Join(err, f.Close()))
	}
	return files
}

func folderOf(t testing.TB, files map[string][]byte) *faultfs.FS {
	fs := faultfs.New()
	for name, data := range files {
		f, err := fs.Create(name)
		rig.OK(t, err)
		_, err = f.WriteAt(data, 0)
		rig.OK(t, errors.Join(err, f.Sync(), f.Close()))
	}
	rig.OK(t, fs.SyncFolder("."))
	return fs
}

func TestEveryVersionOfTheFolderOpensWhole(t *testing.T) {
	folders := map[string]disk.FS{"today's": fillForFixture(t), "version 1": disk.Folder("testdata/v1")}
	if *makeFixture != "" {
		rig.OK(t, os.Mkdir(*makeFixture, 0o700))
		for name, data := range filesOf(t, folders["today's"]) {
			if len(data) > 4096 { // The zeros that were written ahead.
				data = data[:min(len(data), len(bytes.TrimRight(data, "\x00"))+64)]
			}
			rig.OK(t, os.WriteFile(filepath.Join(*makeFixture, name), data, 0o600))
		}
	}
	for version, folder := range folders {
		t.Run(version, func(t *testing.T) {
			fs := folderOf(t, filesOf(t, folder))
			rig.Equal(t, "the messages for later", fmt.Sprint(texts(t, fs, ":later")), "[later]")
			w := restart(t, fs)
			rig.Equal(t, "the settings", fmt.Sprint(w.program("ORDERS").Limit, w.program("CLICKS").Within), "50 1s")
			q := w.Open("ORDERS")
			held, plain, rich := w.Read(q, "in hand"), w.Read(q, "plain"), w.Read(q, string(rig.Payload(1, 5000)))
			rig.Equal(t, "the messages", fmt.Sprint(held.Redelivered, plain.Redelivered, plain.From, rich.Tags, rich.Header("shop")),
				fmt.Sprint(true, false, w.Lookup("TILL"), [2]uint16{7, 8}, "north"))
			w.Drain(w.Open("CLICKS"), "click")
			before := w.Stat(q.Addr()).Total
			w.Send(w.me, w.Lookup("orders.new"), "subscribed")
			if w.Stat(q.Addr()).Total == before {
				t.Error("the subscription has been lost")
			}
		})
	}
}

func TestDamageIsRefusedAndTheRestSalvaged(t *testing.T) {
	w := newWorld(t)
	to, want := w.Queue("Q", zcom.Durable()), []string{}
	for n := range 5 {
		want = append(want, fmt.Sprint("order number ", n))
		w.Send(w.me, to, want[n])
	}
	rig.OK(t, w.scribe.Finish())
	files := filesOf(t, w.fs)
	if s, err := durable.Salvage(folderOf(t, files), durable.Owner{}); err != nil || len(s.Damage) != 0 || s.Aside != "" || s.Messages != 5 {
		t.Errorf("Salvage of a sound folder = %+v, %v", s, err)
	}
	refusals := 0
	for name, data := range files {
		for at := 0; at < len(bytes.TrimRight(data, "\x00")); at += 1 + len(bytes.TrimRight(data, "\x00"))/90 {
			data[at] ^= 0x10
			fs := folderOf(t, files)
			data[at] ^= 0x10
			_, err := durable.Read(fs)
			if damage, ok := errors.AsType[*disk.Damage](err); ok && damage.Path == fs.Path(name) && damage.Offset <= int64(at) {
				refusals++
				_, err = durable.Salvage(fs, durable.Owner{})
			} else if err == nil && !slices.Equal(texts(t, fs, "Q"), want) {
				t.Fatalf("with byte %d of %s changed, a start would silently have %v", at, name, texts(t, fs, "Q"))
			}
			if err != nil {
				t.Fatalf("with byte %d of %s changed: %v", at, name, err)
			}
			if got := texts(t, fs.OnlySynced(), "Q"); len(got) < 4 || !slices.IsSorted(got) {
				t.Fatalf("with byte %d of %s changed, salvaging left %v", at, name, got)
			}
		}
	}
	if refusals < 90 {
		t.Errorf("only %d changes were refused", refusals)
	}
}

// The checksums keep nonsense from these readers, unless it was written so. Package wal fuzzes the files themselves.
func FuzzPart(f *testing.F) {
	rig.OK(f, wal.Replay(disk.Folder("testdata/v1"), func(part []byte) error { f.Add(part); return nil }))
	f.Fuzz(func(t *testing.T, part []byte) {
		if n, _ := durable.ParsePart(part); n > len(part)/2 {
			t.Errorf("%d bytes have %d messages", len(part), n)
		}
	})
}
