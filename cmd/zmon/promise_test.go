package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/zcomrt/zcom/internal/archive"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/monitor/msgio"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/promise"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/internal/util/version"
	"github.com/zcomrt/zcom/shm"
)

func TestCommandLineIsAsPromised(t *testing.T) {
	promise.Keep(t, "testdata/api.list", promise.CommandLine(newRoot()))
}

// typedJSON has what each command prints, unless that is a table as it is stored.
var typedJSON = map[string]func(*testing.T, string) []string{
	"status":             promise.FieldsOf[diagnose.Report],
	"check":              promise.FieldsOf[queue.Audit],
	"version":            promise.FieldsOf[version.Build],
	"loopback":           promise.FieldsOf[[]diagnose.LoopResult],
	"limits":             promise.FieldsOf[[]limit],
	"terminal limit":     promise.FieldsOf[[]limit],
	"show programs":      promise.FieldsOf[[]show.Program],
	"archive list":       promise.FieldsOf[[]archive.Status],
	"watch":              promise.FieldsOf[msgio.Presence],
	"show topics":        promise.FieldsOf[[]show.Topic],
	"show subscriptions": promise.FieldsOf[[]show.Subscription],
	"show terminals":     promise.FieldsOf[[]show.Terminal],
	"show traffic":       promise.FieldsOf[[]show.TrafficRow],
	"show lterms":        promise.FieldsOf[[]show.LTERM],
	"show access-points": promise.FieldsOf[[]show.AccessPoint],
	"show listeners":     promise.FieldsOf[[]show.Listener],
	"show applications":  promise.FieldsOf[[]show.Application],
	"show logins":        promise.FieldsOf[[]show.Login],
	"show ant":           promise.FieldsOf[[]show.ANTEntry],
	"show rcat":          promise.FieldsOf[[]show.RCATEntry],
	"show wgta":          promise.FieldsOf[[]show.WGTAEntry],
	"show rvt":           promise.FieldsOf[[]show.RVTEntry],
	"show pool":          promise.FieldsOf[queue.PoolStatus],
	"show processes":     promise.FieldsOf[[]diagnose.Process],
	"show zlus":          promise.FieldsOf[[]show.ZLU],
	"show interfaces":    promise.FieldsOf[[]show.Interface],
	"show ports":         promise.FieldsOf[[]show.Port],
	"show nodes":         promise.FieldsOf[[]show.Node],
	"show labels":        promise.FieldsOf[[]show.Label],
}

func TestJSONIsAsPromised(t *testing.T) {
	var offered []string
	for command, fields := range typedJSON {
		offered = append(offered, fields(t, command)...)
	}
	for _, data := range []string{"text", "\xff"} {
		header := promise.Full[format.Header]()
		header.Headers = msg.NewHeader("KEY", data)
		line, err := format.JSON.Append(nil, format.Message{Header: header, Data: []byte(data)})
		rig.OK(t, err)
		offered = append(offered, promise.Fields(t, "message", line)...)
	}
	w := withEveryStoredTable(t)
	for _, table := range allTables {
		if command := "show " + table.name; typedJSON[command] == nil {
			fields := promise.Fields(t, command, []byte(w.run("show", table.name, "--json")))
			if offered = append(offered, fields...); len(fields) < 2 {
				t.Errorf("%s has no entry to show its fields", command)
			}
		}
	}
	promise.Keep(t, "testdata/json.list", offered)
}

// withEveryStoredTable makes a system that has an entry in each. No monitor runs, so nothing listens.
func withEveryStoredTable(t *testing.T) world {
	w, folder := newWorld(t), t.TempDir()
	var paths []string
	for name, text := range map[string]string{
		"site.answ": rig.Answer("Logical-Size 16", "Logical-Data 1000 TILL 0 16", "Interface-Definition", "LOOPBACK 0", "Port-Definition", "Port 0:0",
			"Terminal-Definition", loopTerminal, "Node-Definition", "Local-Node 1", `Remote-Node 2 10 "127.0.0.1:8002"`),
		"site.kdcdef": "BCAMAPPL SOCK,T-PROT=SOCKET,LISTENER-PORT=7001\n",
	} {
		paths = append(paths, filepath.Join(folder, name))
		w.must(os.WriteFile(paths[len(paths)-1], []byte(text), 0o600))
	}
	config, _, err := ttgen.Load(paths...)
	w.must(err)
	at, err := queue.Locate("")
	w.must(err)
	w.must(ldm.Create(at, config, shm.Private))
	w.open(w.attach(), "INBOX")
	w.run("send", "INBOX", "text")
	return w
}
