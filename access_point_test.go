package zcom_test

import (
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/shm"
)

const fourAccessPoints = `BCAMAPPL OTHER,LISTENER-PORT=7100
ACCESS-POINT BARE,T-SEL=C'B',CONNECTIONS=1
ACCESS-POINT SHOP,T-SEL=C'Shop',S-SEL=(C'S1',ASCII),P-SEL=X'a2b019ce',AEQ=7, -
  LISTENER-PORT=7102,LISTENER-ID=12,T-PROT=RFC1006,TSEL-FORMAT=A,CONNECTIONS=1
ACCESS-POINT FULLNAME,T-SEL=C'SELECTOR',S-SEL=X'000102030405060708090A0B0C0D0EFF', -
  P-SEL=C'sixteen letters!',AEQ=67108863,LISTENER-PORT=65535,LISTENER-ID=32767,TSEL-FORMAT=T,CONNECTIONS=1
ACCESS-POINT EBC,T-SEL=C'e',S-SEL=*NONE,P-SEL=(C'S1',EBCDIC),LISTENER-PORT=7102,TSEL-FORMAT=E,CONNECTIONS=1
`

func TestAccessPointRecordsAreExact(t *testing.T) {
	block, _, err := ttgen.Compile("points.kdcdef", []byte(fourAccessPoints))
	rig.OK(t, err)
	at := rig.Place(t)
	rig.OK(t, ldm.Create(at, block, shm.Private))
	w := rig.Join(t, at)
	sys := w.Attach(zcom.ReadOnly())
	got, err := sys.AccessPoints()
	rig.OK(t, err)

	wanted := []struct {
		name, listen string
		id           int
		record       string // With a bar between fields.
	}{
		{"BARE", "127.0.0.1:102", 0,
			"BARE    |       0|                                |                                |N| 0| |N| 0| |B       |    0|    0|      | "},
		{"SHOP", "127.0.0.1:7102", 12,
			"SHOP    |       7|A2B019CE                        |S1                              |X| 4| |C| 2|S|Shop    |   12| 7102|R     |A"},
		{"FULLNAME", "127.0.0.1:65535", 32767,
			"FULLNAME|67108863|sixteen letters!                |000102030405060708090A0B0C0D0EFF|C|16|S|X|16| |SELECTOR|32767|65535|      |T"},
		{"EBC", "127.0.0.1:7102", 0,
			"EBC     |       0|E2F1                            |                                |X| 2| |N| 0| |e       |    0| 7102|      |E"},
	}
	rig.Equal(t, "the number of access points", len(got), len(wanted))
	for i, want := range wanted {
		rig.Equal(t, "the record", string(got[i].Record[:]), strings.ReplaceAll(want.record, "|", ""))
		rig.Equal(t, "the rest", got[i], zcom.AccessPoint{
			Addr: w.Lookup(want.name), Name: want.name, Listen: want.listen, ListenerID: want.id, Record: got[i].Record,
		})
	}

	rig.OK(t, sys.Close())
	_, err = sys.AccessPoints()
	rig.Fails(t, err, zcom.ErrClosed)
}

func TestDefaultSystemHasNoAccessPoints(t *testing.T) {
	got, err := rig.New(t).Attach().AccessPoints()
	rig.OK(t, err)
	rig.Equal(t, "the number of access points", len(got), 0)
}
