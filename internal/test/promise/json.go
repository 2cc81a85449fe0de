package promise

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"testing"
	"time"
)

// Fields lists where a JSON document has values, and of what kind, as in "status .pool.size number".
func Fields(t *testing.T, where string, document []byte) (lines []string) {
	t.Helper()
	var walk func(path string, value json.RawMessage)
	walk = func(path string, value json.RawMessage) {
		var (
			members  map[string]json.RawMessage
			elements []json.RawMessage
			err      error
		)
		kind := "number"
		switch value[0] {
		case '{':
			kind, err = "", json.Unmarshal(value, &members)
		case '[':
			kind, err = "list", json.Unmarshal(value, &elements)
		case '"':
			kind = "string"
		case 't', 'f':
			kind = "boolean"
		case 'n':
			kind = ""
		}
		switch {
		case err != nil:
			t.Fatalf("%s: %v", where, err)
		case kind != "":
			lines = append(lines, fmt.Sprint(where, " ", cmp.Or(path, "."), " ", kind))
		case len(members) == 0:
			t.Errorf("%s has nothing at %q to tell its kind by", where, path)
		}
		for name, member := range members {
			walk(path+"."+name, member)
		}
		for _, element := range elements {
			walk(path+"[]", element)
		}
	}
	walk("", bytes.TrimSpace(document))
	return lines
}

// FieldsOf is Fields for all that a T can have.
func FieldsOf[T any](t *testing.T, where string) []string {
	t.Helper()
	document, err := json.Marshal(Full[T]())
	if err != nil {
		t.Fatal(err)
	}
	return Fields(t, where, document)
}

// Full returns a T in which nothing is empty, so that JSON omits nothing.
func Full[T any]() (value T) {
	fill(reflect.ValueOf(&value).Elem())
	return value
}

func fill(v reflect.Value) {
	switch kind := v.Kind(); {
	case !v.CanSet() && kind != reflect.Struct: // An embedded struct may have exported fields.
	case v.Type() == reflect.TypeFor[time.Time]() && v.CanSet():
		v.Set(reflect.ValueOf(time.Unix(1, 0)))
	case kind == reflect.Struct:
		for _, field := range v.Fields() {
			fill(field)
		}
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem())
	case kind == reflect.Slice, kind == reflect.Array:
		if kind == reflect.Slice {
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		}
		for _, element := range v.Seq2() {
			fill(element)
		}
	case kind == reflect.String:
		v.SetString("x")
	case kind == reflect.Bool:
		v.SetBool(true)
	case v.CanConvert(reflect.TypeFor[int]()):
		v.Set(reflect.ValueOf(1).Convert(v.Type()))
	}
}
