package main

import (
	"debug/elf"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/capi"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// A twin is a C struct, or a member of one, and its Go type. fields names the members that
// match Go's exported fields, with "-" for one that has none; by default they are in lower case.
type twin struct {
	c, member string
	goType    reflect.Type
	fields    string
}

var twins = []twin{
	{"zaddr_type", "", reflect.TypeFor[tables.Addr](), ""},
	{"zqhd_type", "", reflect.TypeFor[tables.QueueHeader](), ""},
	{"zqlb_type", "", reflect.TypeFor[tables.QueueLabel](), ""},
	{"zslb_type", "", reflect.TypeFor[tables.StorageLabel](), ""},
	{"zheader_type", "", reflect.TypeFor[tables.Header](), ""},
	{"zltt_type", "", reflect.TypeFor[tables.LTT](), ""},
	{"zptt_type", "", reflect.TypeFor[tables.PTT](), ""},
	{"zlu_type", "", reflect.TypeFor[tables.ZLU](), ""},
	{"zift_type", "", reflect.TypeFor[tables.IFT](), "intfno iftype ifstat imaxports itcntr idatadelay itsize ihwpath ifname"},
	{"ztraffic_type", "", reflect.TypeFor[tables.Traffic](), "icount ibytes ocount obytes"},
	{"zhost_type", "", reflect.TypeFor[tables.Link](), "linkname stats flags"},
	{"znode_type", "", reflect.TypeFor[tables.Node](), "node_num timeout flags stats ndshzrvrs nhost host"},
	{"zmhd_type", "", reflect.TypeFor[capi.Header](),
		"mid.mstype mid.msresp mid.mzdest mid.mzsrce - mid.mzaux1 mrq.mrqcode mrq.mrqterm mrq.mrqstat mrq.mrqtag mrq.mrqlen"},
	{"zsinfo_type", "", reflect.TypeFor[capi.SystemInfo](), "sizrev sinode sinzlu sinltt sinptt sinift sintzlu siszlu1 sipqlim siltsze sispare"},
	{"Zclinfo_type", "", reflect.TypeFor[capi.EventInfo](), "src_node target_node"},
	{"zskey_type", "", reflect.TypeFor[capi.Key](), "method termno offset len pattern mask"},
	{"zcfghdr_type", "", reflect.TypeFor[capi.ConfigHeader](), "config action -"},
	{"zconfig_type", "", reflect.TypeFor[capi.ConfigRequest](), "header data"},
	{"zconfig_type", "data.setctl", reflect.TypeFor[capi.ControlRequest](), "cfg_class cfg_info1"},
	{"zconfig_type", "data.setsys", reflect.TypeFor[capi.SystemRequest](), "sysname qlimit"},
	{"zconfig_type", "data.setport", reflect.TypeFor[capi.PortRequest](), "iftno portno qlimit cnfg"},
	{"zconfig_type", "data.setterm", reflect.TypeFor[capi.TerminalRequest](), "zaddr daddr iftno portno subchno dtype ltype ltt ptt"},
	{"zcfgret_type", "", reflect.TypeFor[capi.ConfigReply](), "header data"},
	{"zcfgret_type", "data.portret", reflect.TypeFor[capi.PortReply](), "iftno portno status"},
	{"zcfgret_type", "data.termret", reflect.TypeFor[capi.TerminalReply](), "zaddr error"},
}

// renamed has the exceptions to lower case. The three are inside pendg_txreq.
var renamed = map[string]string{"DSC_ercvrs": "DSC_ercvrs", "Peer": "-", "Port": "-", "Life": "-"}

// facts adds C expressions, and what each must equal.
func (w twin) facts(facts map[string]uintptr) {
	c := w.c
	if w.member != "" {
		c = fmt.Sprintf("__typeof__(((%s *)0)->%s)", w.c, w.member)
	}
	facts["sizeof("+c+")"] = w.goType.Size()
	names := strings.Fields(w.fields)
	for field := range w.goType.Fields() {
		if !field.IsExported() {
			continue
		}
		name, special := renamed[field.Name]
		if w.fields != "" {
			name, names = names[0], names[1:]
		} else if !special {
			name = strings.ToLower(field.Name)
		}
		if name != "-" {
			facts[fmt.Sprintf("offsetof(%s, %s)", c, name)] = field.Offset
			facts[fmt.Sprintf("sizeof(((%s *)0)->%s)", c, name)] = field.Type.Size()
		}
	}
}

func compile(t *testing.T, compiler, file, source string, flags ...string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), file)
	rig.OK(t, os.WriteFile(path, []byte(source), 0o600))
	rig.OK(t, prefix.Compile(compiler, append(flags, path, "-o", path+".out")...))
}

func TestStructsAndConstantsAreGos(t *testing.T) {
	needLibrary(t)
	facts := map[string]uintptr{
		"ZCOM_LTFLAG_OMX": tables.LTFlagOMX, "ZCOM_LTFLAG_IMX": tables.LTFlagIMX, "ZCOM_MAXQLIM": tables.NoLimit,
		"ZCOM_LTSTAT_ENB": tables.StateEnabled, "ZCOM_LTSTAT_ACT": tables.StateActivated, "ZCOM_LTSTAT_UP": tables.StateUp,
		"ZCOM_ZLTYPE_MAPPED": tables.ZLUMapped, "ZCOM_NDFLAG_VALID": tables.NodeValid, "ZCOM_NDFLAG_UP": tables.NodeUp,
		"ZCOM_IFTYPE_TCP": uintptr(tables.InterfaceTCP), "ZCOM_IFSTAT_NOC": uintptr(tables.InterfaceUnavailable),
		"ZcCLASS_PORT": zcom.EventPort, "ZcCLASS_SYSTEM": zcom.EventSystem, "ZCOM_MRQCODE_CLEAR": uintptr(zcom.RequestClear),
		"-ZEDAMAGED": uintptr(-zcom.Code(zcom.ErrDamaged)), "-ZEREVISION": uintptr(-zcom.Code(zcom.ErrRevision)),
		"-ZENTOUT": uintptr(-zcom.Code(zcom.ErrTimeout)), "-ZEINTERNAL": uintptr(-capi.Code(capi.ErrInternal)),
	}
	for _, w := range twins {
		w.facts(facts)
	}
	source := "#include <stddef.h>\n#include <zcom/zcomcall.h>\nint main(void) { return 0; }\n"
	for expression, want := range facts {
		source += fmt.Sprintf("_Static_assert(%s == %d, %q);\n", expression, want, expression)
	}
	compile(t, "gcc", "pins.c", source, "-std=c11")
}

func TestEveryDialectTakesTheHeaders(t *testing.T) {
	const source = "#include <zcomsys.h>\n#include <zcomstatus.h>\n#include <zcom/zcomcall.h>\n" +
		"int main(void) { zaddr_type a; return zopen(&a, ZcPRIMARY_ZLU, \"A\", 0) == ZENOINIT; }\n"
	for standard, compiler := range map[string]string{"c89": "gcc", "c99": "gcc", "c17": "gcc", "c++98": "g++", "c++17": "g++"} {
		t.Run(standard, func(t *testing.T) {
			needLibrary(t, compiler)
			compile(t, compiler, "use.c", source, "-std="+standard, "-pedantic")
		})
	}
	needLibrary(t)
	compile(t, "gcc", "own.c", "#define ZCOM_NO_SHORT_TYPES\ntypedef long int32;\n"+source)
}

func matches(t *testing.T, pattern, glob string) (all [][]string) {
	t.Helper()
	files, err := filepath.Glob(glob)
	rig.OK(t, err)
	for _, file := range files {
		text, err := os.ReadFile(file)
		rig.OK(t, err)
		all = append(all, regexp.MustCompile(pattern).FindAllStringSubmatch(string(text), -1)...)
	}
	return all
}

// The scenarios link, so the library has whatever they call.
func TestScenariosCallEveryRoutine(t *testing.T) {
	routines := matches(t, `(?m)^(?:int32_t |int |void |(?:const )?char \*)(\w+)\(`, "include/zcom/zcomcall.h")
	rig.Equal(t, "HP's routines, and zcomdetail", len(routines), 37)
	for _, routine := range routines {
		rig.Equal(t, routine[1]+" is called", len(matches(t, `\b`+routine[1]+`\(`, "testdata/*.c")) > 0, true)
	}
}

func TestEveryCodeHasItsOwnShortText(t *testing.T) {
	seen := map[string]bool{}
	for _, found := range matches(t, `#define ((ZE|IO_|PT_)\w+) +\(?(-?\d+)`, "include/zcom/zcomstatus.h") {
		code, err := strconv.Atoi(found[3])
		rig.OK(t, err)
		text := capi.StatusText(map[string]int32{"IO_": 2, "PT_": 14}[found[2]], int32(code))
		if seen[found[2]+text] || len(text) > 31 || strings.HasPrefix(text, "Unknown e") || text == "Unknown status" {
			t.Errorf("%s has the text %q", found[1], text)
		}
		seen[found[2]+text] = true
	}
	rig.Equal(t, "codes", len(seen), 38+38+15)
}

func TestSoname(t *testing.T) {
	needLibrary(t)
	library, err := elf.Open(filepath.Join(prefix.Lib(), "libzcom_c.so"))
	rig.OK(t, err)
	defer func() { rig.OK(t, library.Close()) }()
	names, err := library.DynString(elf.DT_SONAME)
	rig.OK(t, err)
	rig.Equal(t, "its soname", fmt.Sprint(names), "[libzcom_c.so]")
}
