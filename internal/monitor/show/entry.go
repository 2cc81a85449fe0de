package show

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/tables"
)

// An Entry is a record's fields, in memory order. In JSON it is one object.
type Entry []Field

// A Field is one field of a record.
type Field struct {
	Name  string
	value reflect.Value
}

func field[T any](name string, value T) Field { return Field{name, reflect.ValueOf(value)} }

// EntryOf returns a struct's fields under their JSON names. A field with no JSON name gets its Go name in
// capitals, as HP's field names are.
func EntryOf[Record any](record Record) Entry {
	value := reflect.ValueOf(record)
	if entry, is := reflect.TypeAssert[Entry](value); is {
		return entry
	}
	return fieldsOf(value)
}

// A fieldLayout is a field's position in its struct, and the name that it is shown under.
type fieldLayout struct {
	name  string
	index []int
}

// layoutsByType caches layoutsOf, which would otherwise run for each of a table's thousands of records.
var layoutsByType sync.Map

func fieldsOf(record reflect.Value) Entry {
	known, _ := layoutsByType.Load(record.Type())
	members, found := known.([]fieldLayout)
	if !found {
		members = layoutsOf(record.Type())
		layoutsByType.Store(record.Type(), members)
	}
	entry := make(Entry, len(members), len(members)+1) // Several callers append one more field.
	for i, m := range members {
		entry[i] = Field{m.name, record.FieldByIndex(m.index)}
	}
	return entry
}

func layoutsOf(record reflect.Type) (members []fieldLayout) {
	for _, layout := range reflect.VisibleFields(record) {
		switch name, _, _ := strings.Cut(layout.Tag.Get("json"), ","); {
		case !layout.IsExported() || layout.Anonymous || name == "-":
		case layout.Name == "DSC_ercvrs": // HP spelt it so.
			members = append(members, fieldLayout{layout.Name, layout.Index})
		default:
			members = append(members, fieldLayout{cmp.Or(name, strings.ToUpper(layout.Name)), layout.Index})
		}
	}
	return members
}

// Text returns the value of the named field, formatted for people. A name such as "A.B" means field B within
// field A.
func (e Entry) Text(name string) string {
	name, inner, nested := strings.Cut(name, ".")
	switch i := slices.IndexFunc(e, func(f Field) bool { return f.Name == name }); {
	case i < 0:
		return ""
	case nested:
		return fieldsOf(e[i].value).Text(inner)
	default:
		return e[i].Text()
	}
}

// Flat returns the fields, with each struct or list replaced by its parts, unless it has a one-line summary.
func (e Entry) Flat() (flat Entry) {
	for _, f := range e {
		parts, isList := f.parts()
		if len(parts) == 0 || f.summary() != "" {
			flat = append(flat, f)
			continue
		}
		for i := range parts {
			if parts[i].Name = f.Name + "." + parts[i].Name; isList {
				parts[i].Name = fmt.Sprintf("%s[%d]", f.Name, i)
			}
		}
		flat = append(flat, parts.Flat()...)
	}
	return flat
}

// parts returns a struct's fields, or the items of a list of anything but bytes.
func (f Field) parts() (parts Entry, isList bool) {
	value := reflect.Indirect(f.value)
	if entry, is := reflect.TypeAssert[Entry](f.value); is {
		return slices.Clone(entry), false
	} else if value.Kind() == reflect.Struct {
		return fieldsOf(value), false
	} else if value.Kind() != reflect.Array && value.Kind() != reflect.Slice || f.isBytes() {
		return nil, false
	}
	for i := range value.Len() {
		parts = append(parts, Field{f.Name, value.Index(i)})
	}
	return parts, true
}

func (f Field) isBytes() bool {
	kind := f.value.Kind()
	return (kind == reflect.Array || kind == reflect.Slice) && f.value.Type().Elem() == reflect.TypeFor[byte]()
}

// summary returns a one-line form for the few compound fields that read better so, and "" for the rest.
func (f Field) summary() string {
	switch value := f.value.Interface().(type) {
	case tables.QueueHeader:
		return fmt.Sprintf("QNMSG %d, QLIMIT %d, QMMAX %d, QTMSG %d, QBYTES %d", value.QNMSG, value.QLIMIT, value.QMMAX, value.QTMSG, value.QBYTES)
	case tables.Addr:
		if value.ZLU == 0 {
			return "none"
		}
		return fmt.Sprintf("%d:%d/%#04x", value.Node, value.ZLU, value.ZCS)
	case []Label:
		return monitor.Count(len(value), "label")
	}
	return ""
}

var (
	// Fields that are shown in hexadecimal: numbers that hold bits, checksums or addresses, and bytes that are
	// not text.
	hexNumbers = strings.Fields("HZREVC HTREVC HSSOFF ZCKSUM ZMPZCS LTZCS LTFLAG LTSTAT PTZCS PTDRST PTFWST PTPOLL PTSLCT PTOPTN FLAGS")
	hexBytes   = strings.Fields("LTADDR LTDATA SPEC_CFG PTCNFG DATA")
)

// Text returns the value, for people.
func (f Field) Text() string {
	name := f.Name[strings.LastIndexByte(f.Name, '.')+1:]
	switch summary := f.summary(); {
	case summary != "":
		return summary
	case f.isBytes():
		b := make([]byte, f.value.Len())
		if reflect.Copy(reflect.ValueOf(b), f.value); slices.Contains(hexBytes, name) {
			return hex.EncodeToString(b)
		}
		return tables.Text(b)
	case f.value.Kind() == reflect.Slice, f.value.Kind() == reflect.Pointer: // After Flat, only empty slices and nil pointers are left.
		return ""
	case slices.Contains(hexNumbers, name):
		return fmt.Sprintf("%#04x", f.value)
	}
	return fmt.Sprint(f.value)
}

// MarshalJSON keeps the fields in order, which a map would not.
func (e Entry) MarshalJSON() ([]byte, error) { return e.appendJSON(nil, false) }

// appendJSON appends the fields as a JSON object or, if asList is set, their values as an array.
func (e Entry) appendJSON(out []byte, asList bool) (_ []byte, err error) {
	brackets := "{}"
	if asList {
		brackets = "[]"
	}
	out = append(out, brackets[0])
	for i, f := range e {
		if i > 0 {
			out = append(out, ',')
		}
		if !asList {
			out = append(append(append(out, '"'), f.Name...), '"', ':') // No name needs escaping.
		}
		if out, err = f.appendJSON(out); err != nil {
			return nil, err
		}
	}
	return append(out, brackets[1]), nil
}

func (f Field) appendJSON(out []byte) ([]byte, error) {
	if f.value.CanUint() { // The fast path: nearly all fields are unsigned.
		return strconv.AppendUint(out, f.value.Uint(), 10), nil
	}
	if parts, isList := f.parts(); isList || parts != nil {
		return parts.appendJSON(out, isList)
	}
	value := f.value.Interface()
	if f.isBytes() {
		value = f.Text()
	}
	text, err := json.Marshal(value)
	return append(out, text...), err
}
