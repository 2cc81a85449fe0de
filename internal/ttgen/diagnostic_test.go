package ttgen

import (
	"fmt"
	"strings"
	"testing"
)

// In these tests a | ends a line, and a line that starts with > must draw the diagnostic.
const (
	inConfiguration = "TTGEN|Configuration|"
	inInterfaces    = "TTGEN|Interface-Definition|"
	inPorts         = inInterfaces + "TCP 0|LOOPBACK 1|Z7350A 2 0:4 a|Z7300A 3 0:8 b|Port-Definition|"
	inSubchannels   = inPorts + "Port 3:0|Subchannel-Definition|"
	inApplications  = "TTGEN|Application-Definition|"
	inNodes         = "TTGEN|Node-Definition|"
	inTerminals     = inConfiguration + "Terminal-ZLU 50|Logical-Size 64|Logical-Data 0 X25UDT 0 24|" +
		"Logical-Data 7 MINE 24 8|Logical-Data 8 THEIRS 24 16|" +
		"Interface-Definition|TCP 0|Z7350A 2 0:4 a|Z7300A 3 0:8 b|Port-Definition|Port 0:0 Listen 7001|" +
		"Port 0:1 Connect 7002|Port 2:0|Port 3:0|Subchannel-Definition|Subch 3:0:1 HDLC|Terminal-Definition|"
	owner      = ` 0 0 7 0 0 0 0 "x"|`
	afterTerm  = inTerminals + "Term 1 0:0 TCP.TERM" + owner
	afterPterm = inTerminals + "Pterm 0:0 TCP.TERM 0 0|"
	afterLink  = inTerminals + "Term 1 2:0 X25.LAPB" + owner
)

func marked(source string) (text string, line int) {
	before, after, _ := strings.Cut(source, "|>")
	return strings.ReplaceAll(before+"|"+strings.TrimSuffix(after, "|")+"|End$", "|", "\n"), strings.Count(before, "|") + 2
}

var faults = []struct{ source, want string }{
	{"|>Configuration", "starts with TTGEN"},
	{"|>My notes|TTGEN", `starts with TTGEN, not "My"`},
	{"|>Team notes|TTGEN", `starts with TTGEN, not "Team"`},
	{"TTGEN|>Queue-Limt 4", "did you mean Queue-Limit, in the Configuration section?"},
	{inConfiguration + ">Buffer-Pool 4294967295", "below 4 GiB"},
	{"TTGEN|>Confxguration|Queue-Limit 4", "did you mean Configuration?"},
	{"TTGEN|>Queue-Limit 4|Unack-Limit 5", "belongs in the Configuration section"},
	{inNodes + ">Configuration", "must come before Node-Definition"},
	{inConfiguration + ">Configuration", "given twice"},
	{inConfiguration + ">Bufer-Pool 1M", "did you mean Buffer-Pool?"},
	{inConfiguration + ">Colour blue", "use Program-ZLU, Terminal-ZLU"},
	{inConfiguration + ">Buffer-Pool", "Buffer-Pool is missing"},
	{inConfiguration + ">Buffer-Pool 65535", "from 65536 to"},
	{inConfiguration + ">Buffer-Pool 99999999999999999999G", "from 65536 to"},
	{inConfiguration + ">Buffer-Pool 1.5M", `must be a number, not "1.5M"`},
	{inConfiguration + ">Queue-Limit 200,000", `"000" is one operand too many`},
	{inConfiguration + `>Queue-Limit "5"`, "leave out the quotes"},
	{inConfiguration + ">Queue-Limit -1", "from 1 to"},
	{inConfiguration + ">Program-ZLU 65001", "from 1 to 65000"},
	{inConfiguration + ">Pool-Share 101%", "from 1 to 100"},
	{inConfiguration + "Queue-Limit 4|>Queue-Limit 5", "already given at main.answ:3"},
	{inConfiguration + "Buffer-Pool 1M|>Max-Message 2M", "the whole pool is 1048576"},
	{inConfiguration + "Terminal-ZLU 60000|>Program-ZLU 6000", "more than the 65535"},
	{inConfiguration + "Physical-Term 5|>Logical-Term 4", "Logical-Term is 4"},
	{inConfiguration + ">Terminal-ZLU 3|Logical-Term 4", "each needs a ZLU"},
	{inConfiguration + ">Interface-Table 2|Interface-Definition|TCP 2", "need 3"},
	{inConfiguration + ">Node-Entry 1|Node-Definition|Local-Node 1|Remote-Node 2 5 a", "the nodes number 2"},
	{inConfiguration + ">Program-ZLU 1|Application-Definition|Application A A|Application B B", "Program-ZLU is 1"},
	{inConfiguration + `>System-Name "open`, "does not end on its line"},
	{inConfiguration + ">System-Name \"a\x1b[2J\"", `"a\x1b[2J" holds a control character`},
	{inConfiguration + ">/* open", "never ends"},
	{inConfiguration + ">Logical-Data 0 A 0 8", "must follow Logical-Size"},
	{inConfiguration + "Logical-Size 16|>Logical-Data 0 A 8 16", "ends at byte 24"},
	{inConfiguration + "Logical-Size 16|>Logical-Data 0 A 4 8", "multiple of 8"},
	{inConfiguration + "Logical-Size 16|>Logical-Data 0 LONGNAME 0 8", "1 to 7"},
	{inConfiguration + "Logical-Size 16|Logical-Data 0 A 0 16|>Logical-Data 5 B 8 8", `overlaps "A"`},
	{inConfiguration + "Logical-Size 16|Logical-Data 0 A 0 8|>Logical-Data 0 a 8 8", "already used"},

	{inInterfaces + ">LOOPBAK 0|Port-Definition|Port 0:0", "did you mean LOOPBACK?"},
	{inInterfaces + "TCP 0|>LOOPBACK 0", "interface 0 is already defined"},
	{inInterfaces + "Mux 0 0:4 a|>Z7400A 1 00:04 b", "already has the hardware address 0:4"},
	{inInterfaces + ">Z7200A 0 0:4", "firmware path is missing"},
	{inInterfaces + ">Z7200A 0 0:4 " + strings.Repeat("p", 256), "longer than 255"},
	{inInterfaces + ">Z7200A 0 0:4 a tsize:8:8:8:9", "multiple of 8, not 9"},
	{inInterfaces + ">Z7200A 0 0:4 a datadely 3", "did you mean datadelay?"},

	{inPorts + ">Port 9:0 Listen 1", "interface 9 is not defined"},
	{inPorts + ">Port 0:256 Listen 1", "from 0 to 255"},
	{inPorts + ">Port 0:0", "kind of TCP port is missing"},
	{inPorts + ">Port 0:0 Lisen 1", "did you mean Listen?"},
	{inPorts + ">Port 0:0 Listen 1 Framing=lne", "did you mean line?"},
	{inPorts + ">Port 0:0 Listen 1 Framing=line Framing=usp", "given twice"},
	{inPorts + ">Port 0:0 Listen 1 Login", "did you mean Logon?"},
	{inPorts + ">Port 0:0 Listen 1 On-Drop=kep", "did you mean keep?"},
	{inPorts + ">Port 0:0 Listen 1 On-Drop", "is missing"},
	{inPorts + ">Port 0:0 Listen 1 Timeout=0", "from 1 to"},
	{inPorts + ">Port 0:0 Listen 1 Timeout=5s", "in seconds must be a number"},
	{inPorts + ">Port 0:0 Listen 1 TLS", "needs a certificate and key of its own"},
	{inPorts + ">Port 0:0 Listen 1 Authority=ca.pem", "needs a certificate and key of its own"},
	{inPorts + ">Port 0:0 Connect 1 TLS=off", `unknown option "off"`},
	{inPorts + ">Port 0:0 Connect 1 Key=key.pem", "go together"},
	{inPorts + ">Port 0:0 Connect 1 Certificate=", "Certificate file is missing"},
	{inPorts + `>Port 0:0 Connect 1 Authority=""`, "Authority file is empty"},
	{inPorts + ">Port 0:0 Connect 1 Authority=/" + strings.Repeat("x", 255), "has 256 bytes"},
	{inPorts + ">Port 1:0 TLS", `unknown option "TLS"`},
	{inConfiguration + ">Spare-Ports 65536", "from 0 to 65535"},
	{inPorts + ">Port 0:0 Listen localhost", "needs a port number"},
	{inPorts + ">Port 0:0 Listen 70000", "up to 65535"},
	{inPorts + ">Port 0:0 Listen 10.0.0.256:1", "no valid host"},
	{inPorts + `>Port 0:0 Listen ""`, "is empty"},
	{inPorts + ">Port 0:0 Connect 0", "port 0"},
	{inPorts + "Port 0:0 Listen 1|>Port 0:1 Listen 127.0.0.1:1", "already listens"},
	{inPorts + "Port 1:0|>Port 1:0", "port 1:0 is already defined"},
	{inPorts + ">Port 1:0 Listen 1", "needs a TCP interface"},
	{inPorts + ">Port 2:0 Connect 1", "needs a TCP interface"},
	{inPorts + ">Port 2:2", "has ports 0 to 1"},
	{inSubchannels + ">Subch 2:0:1 HDLC", "has no subchannels"},
	{inSubchannels + ">Subch 3:1:1 HDLC", "port 3:1 is not defined"},
	{inSubchannels + ">Subch 3:0:32 HDLC", "from 1 to 31"},
	{inSubchannels + ">Subch 3:0:1 HDCL", "did you mean HDLC?"},
	{inSubchannels + "Subch 3:0:1 HDLC ts:4:FFh|>Subch 3:0:2 HDLC ts:4:FFh", "timeslot 4"},
	{inSubchannels + "Subch 3:0:1 HDLC ITBS=63|>Subch 3:0:2 HDLC ts:4:FFh", "add up to 65"},

	{inTerminals + ">Trem 1 0:0 TCP.TERM" + owner + "Receiver A", "did you mean Term?"},
	{inTerminals + ">Term 0 0:0 TCP.TERM" + owner, "from 1 to 65535"},
	{inTerminals + ">Term 51 0:0 TCP.TERM" + owner, "above Terminal-ZLU"},
	{inTerminals + ">Term 1 0:5 TCP.TERM" + owner, "port 0:5 is not defined"},
	{inTerminals + ">Term 1 0:0:1 TCP.TERM" + owner, "has no subchannels"},
	{inTerminals + ">Term 1 3:0 HDLC.LAPB" + owner, "needs a subchannel"},
	{inTerminals + ">Term 1 3:0:2 HDLC.LAPB" + owner, "subchannel 3:0:2 is not defined"},
	{inTerminals + ">Term 1 0:0 TCP.TREM" + owner, "did you mean TCP.TERM?"},
	{inTerminals + `>Term 1 2:0 HDLC.LAPB HDLC_DTE_40MS 7 0 0 0 0 "x"`, "did you mean HDLC_DTE_400MS?"},
	{inTerminals + `>Term 1 0:0 TCP.TERM 0 0 7 0 0 0 "x"`, "the area must be a number"},
	{inTerminals + `Term 1 0:0 TCP.TERM 0 0 ~|>65536 0 0 0 0 "x"`, "the application number must be from 0 to 65535"},
	{inTerminals + ">Term 1 0:0 TCP.TERM 0 0 7 0 0 0 0 Desk", "must be in quotes"},
	{inTerminals + `>Term 1 2:0 X25.PVC 0 0 7 0 0 0 0 call:1 "x"`, "takes no call address"},
	{inTerminals + `>Term 1 2:0 X25.SVC 0 0 7 0 0 0 0 call:12A "x"`, "1 to 15 digits"},
	{inTerminals + "Term 1 2:0 MONITOR" + owner + ">Term 2 2:1 MONITOR" + owner, "already has a MONITOR"},
	{inTerminals + ">Receiver A", "there is none"},
	{inTerminals + "Term 1 0:1 TCP.TERM" + owner + `>Peer "10.0.0.1"`, "Listen port"},
	{afterTerm + ">Term 1 0:0 TCP.TERM" + owner, "ZLU 1 is already taken at main.answ:"},
	{afterTerm + "Repeat 4|>Term 5 0:0 TCP.TERM" + owner, "ZLU 5 is already taken"},
	{afterTerm + ">Repeat 50", "ZLU 51 is above"},
	{afterTerm + "Repeat 1|>Repeat 65534", "would reach ZLU 65536"},
	{afterTerm + ">Receiver 123", "cannot name a program"},
	{afterTerm + `>Receiver "2:A"`, "cannot name a program"},
	{afterTerm + ">Receiver " + strings.Repeat("n", 64), "1 to 63 bytes"},
	{afterTerm + "Receiver A|>Receiver B", `already has the primary receiver "A"`},
	{afterTerm + ">Peer host.example", "IP address or a network"},
	{afterTerm + "Peer 10.0.0.0/8|>Peer 10.0.0.1", "already has a Peer"},
	{afterTerm + `>Lterm 2 TCP.TERM 01 7 0 0 0 0 "x"`, "must follow a Pterm"},
	{afterTerm + ">T1_timer res_1s 5", "applies to an X25.LAPB"},
	{afterTerm + ">Ldata NAME:MIEN:0 BYTES 1", "did you mean MINE?"},
	{afterTerm + ">Ldata NAME:THEIRS:0 BYTES 1", "belongs to application 8"},
	{afterTerm + ">Ldata 30 INT16 1 2", `passes the end of the region "MINE" by 2`},
	{afterTerm + ">Ldata 48 BYTES 1", "in no Logical-Data region"},
	{afterTerm + ">Ldata 24 BYTES 256", "from -128 to 255"},
	{afterTerm + ">Ldata 24 BYTE 1", "did you mean BYTES?"},
	{afterTerm + `Udata "a"|>Ldata 17 BYTES 1`, "overlaps"},
	{afterTerm + `>Udata "12345678901234567"`, "17 bytes"},
	{afterTerm + `>Udata "\0400"`, `the highest is \0377`},
	{afterTerm + `>Udata 'a'`, "double quotes"},
	{inPorts + "Port 1:0|Terminal-Definition|Term 1 1:0 LOOP.TERM" + owner + `>Udata "a"`, "needs a region X25UDT"},
	{inPorts + "Port 1:0|Terminal-Definition|Term 1 1:0 LOOP.TERM" + owner + `>Ldata 0 BYTES 1`, "needs a region"},
	{afterPterm + ">Ldata 0 BYTES 1", "cannot follow a Pterm"},
	{afterPterm + `>Udata "a"`, "cannot follow a Pterm"},
	{afterPterm + ">Repeat 2", "must follow a Term"},
	{afterPterm + `>Lterm 2 TCP.TERM 0G 7 0 0 0 0 "x"`, "hexadecimal digits"},
	{afterPterm + `Lterm 2 TCP.TERM 1 7 0 0 0 0 "x"|>Lterm 3 TCP.TERM 01 7 0 0 0 0 "x"`, "same logical address"},
	{afterLink + ">T1_timer res_1s 1", "from 2 to 255"},
	{afterLink + ">T2_timr res_1s 5", "did you mean T2_timer?"},
	{afterLink + ">Option 1 2", "one option word"},

	{inApplications + ">Application CREDIT A", "1 to 4 letters"},
	{inApplications + ">Application logs A", "LOG are reserved"},
	{inApplications + "Application PAY A|>Application pay B", "PAY is already defined"},
	{inApplications + ">Application PAY A SignIn", "did you mean Sign-In?"},
	{inApplications + ">Application PAY A Max=0", "from 1 to"},
	{inNodes + ">Remote-Node 2 5 a", "add a Local-Node"},
	{inNodes + "Local-Node 1|>Local-Node 2", "already given"},
	{inNodes + "Local-Node 1|>Remote-Node 1 5 a", "node 1 is already defined"},
	{inNodes + "Local-Node 1|>Remote-Node 2 5", "address is missing"},
	{inNodes + "Local-Node 1|>Remote-Node 2 5 a b c d e", `"e" is one operand too many`},
	{inNodes + "Local-Node 1|>Remote-Node 2", "timeout in seconds is missing"},
	{inNodes + ">Network-Nam a", "did you mean Network-Name?"},
	{inNodes + ">Network-Name", "name is missing"},
	{inNodes + `>Network-Name "a.b"`, "1 to 31 letters, digits, - and _"},
	{inNodes + ">Network-Name " + strings.Repeat("n", 32), "1 to 31"},
	{inNodes + "Local-Node 1|Remote-Node 2 5|>NATS-Clustr a", "did you mean NATS-Cluster?"},
	{inNodes + ">NATS-Cluster", "address is missing"},
	{inNodes + ">NATS-Cluster a:0", "port 0"},
	{inNodes + ">NATS-Cluster a b c d e f g h i", `"i" is one operand too many`},
	{inNodes + "NATS-Cluster a|>NATS-Cluster b", "already given at main.answ:3"},
	{inNodes + `>Node-Secret ""`, "is empty; name a file"},
	{inNodes + ">Node-Secret /" + strings.Repeat("n", 255), "at most 255"},
	{inConfiguration + ">Node-Secret a", "belongs in the Node-Definition section"},
	{inNodes + ">Node-TLS", "needs a certificate"},
	{inNodes + ">Node-TLS Key=k", "go together"},
	{inNodes + `>Node-TLS Certficate="c" Key="k"`, "did you mean Certificate?"},
	{inNodes + ">Node-TLS Certificate=c Key=k Key=l", "Key is given twice"},
	{inNodes + ">Allow-Insecure-Nodes no", `"no" is one operand too many`},
	{inNodes + ">Node-Heartbeat 0", "from 1 to 3600"},
	{inNodes + ">Flow-Control 9 3", "above the high mark"},

	{"TTGEN|>#inclde \"a\"", "did you mean #include?"},
	{"TTGEN|>#include \"absent\"", `cannot read "absent"`},
	{"TTGEN|>#include \"main.answ\"", "includes itself"},
	{"TTGEN|>#define F(x) x", "takes arguments"},
	{"TTGEN|>#define 5 x", "cannot name a macro"},
	{"TTGEN|>#if 1", "use #ifdef"},
	{"TTGEN|>#endif", "has no #ifdef"},
	{inPorts + `>Port 0:0 Listen 1 Local-TSEL="A"`, "applies only to Framing=rfc1006"},
	{inPorts + ">Port 0:0 Listen 1 Framing=rfc1006 Local-TSEL=0102", "or hexadecimal, as in 0102H"},
	{inPorts + `>Port 0:0 Listen 1 Framing=rfc1006 Remote-TSEL="é"`, "printable ASCII"},
	{inPorts + ">Port 0:0 Listen 1 Framing=rfc1006 Remote-TSEL=0x" + strings.Repeat("00", 33), "33 bytes, and 32 is the most"},
	{"TTGEN|>#ifndef A", "add #endif"},
	{"TTGEN|#ifdef A|#else|>#else|#endif", "already has an #else"},
}

func TestEachFaultGivesOneErrorOnItsLine(t *testing.T) {
	for _, test := range faults {
		text, line := marked(test.source)
		b, _, err := compileText(text)
		got := fmt.Sprint(err)
		if b != nil || !strings.HasPrefix(got, fmt.Sprintf("main.answ:%d: error: ", line)) ||
			!strings.Contains(got, test.want) || strings.Contains(got, "\n") {
			t.Errorf("%s\ngave: %s\nwant one error on line %d with %q", test.source, got, line, test.want)
		}
	}
}

func TestWarningsStillGiveTables(t *testing.T) {
	for _, test := range []struct{ source, want string }{
		{"|>TTGEN list", `run option "list" is ignored`},
		{"TTGEN|>crossref", `run option "crossref" is ignored`},
		{"TTGEN|End$|>Queue-Limit x", "after End$"},
		{"TTGEN|#define A 1|>#define A 2", "new meaning"},
		{inConfiguration + ">Logical-Size 212", "rounded up to 216"},
		{inConfiguration + "Logical-Size 24|>Logical-Data 0 A 0 20", "rounded up to 24"},
		{inConfiguration + ">System-Name " + strings.Repeat("n", 80), "longer than 79 bytes"},
		{inConfiguration + ">System-Name caf\xe9", "read as Latin-1"},
		{inInterfaces + ">Mux 0 0:4 a", "unavailable"},
		{inInterfaces + ">Z7350A 0 0:4 a|Port-Definition|Port 0:0", "not defined: 1"},
		{inPorts + ">Port 3:6", "accepted all the same"},
		{inTerminals + `>Term 1 0:0 TCP.TERM 0 0 7,,0,0,0 "x"`, "the institution is empty"},
		{inTerminals + `>Term 1 0:0 TCP.TERM 0 0 7 0 0 0 0 "` + strings.Repeat("é", 15) + `"`, `cut to "` + strings.Repeat("é", 14) + `"`},
		{inTerminals + ">Pterm 0:0 TCP.TERM 0 0", "no Lterm follows"},
		{inTerminals + ">Term 1 0:0 HDLC.LAPB" + owner, "not a device of TCP"},
		{inTerminals + ">Term 1 2:0 HDLC.LAPB" + owner + "Repeat 1", "at most 1 HDLC.LAPB"},
		{inTerminals + ">Term 1 2:0 X25.SVC" + owner, "have no link"},
		{inTerminals + "Term 1 2:0 HDLCNRM.P" + owner + ">Term 2 2:0 HDLCNRM.S" + owner, "cannot have both"},
		{inTerminals + "Term 1 2:0 HDLCNRM.P" + owner + ">Term 2 2:0 HDLCNRM.P" + owner, "two stations"},
		{afterLink + ">default_window 7", `setting "default_window" is ignored`},
	} {
		text, line := marked(test.source)
		b, warnings, err := compileText(text)
		found := false
		for _, w := range warnings {
			found = found || w.Line == line && strings.Contains(w.Message, test.want)
		}
		if b == nil || !found {
			t.Errorf("%s\ngave: %v %v\nwant tables and a warning on line %d with %q", test.source, warnings, err, line, test.want)
		}
	}
}

func TestAllErrorsComeInFileOrder(t *testing.T) {
	_, _, err := compileText("TTGEN\nConfiguration\nNode-Entry 1\nQueue-Limit 0\nNode-Definition\n" +
		"Remote-Node 0 70000 a\nLocal-Node 1")
	var lines []string
	for line := range strings.Lines(fmt.Sprint(err)) {
		lines = append(lines, strings.Split(line, ":")[1])
	}
	equal(t, "lines with errors", lines, []string{"3", "4", "6", "6", "7"})
	wantError(t, err, "without End$")
}

func TestEmptyFileIsAnError(t *testing.T) {
	_, _, err := compileText("/* nothing */\n")
	wantError(t, err, "there are no statements")
}

func TestFileNamesAreEscaped(t *testing.T) {
	_, _, err := Compile("a\x1b\n.answ", nil)
	wantError(t, err, `"a\x1b\n.answ":1: error`)
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("error = %.500v, want one with %q", err, want)
	}
}
