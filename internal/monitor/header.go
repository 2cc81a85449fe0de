package monitor

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"

	"github.com/zcomrt/zcom/tables"
)

// A Field is one field of the header, under the name that HP gave it.
type Field struct {
	Name string
	Text string // The value, for people.
	json []byte
}

// A Header is the header's fields in memory order. In JSON it is one object.
type Header []Field

// Header returns the header's fields.
func (v *View) Header() (Header, error) {
	var header Header
	record := reflect.ValueOf(v.tables.Header)
	for i := range record.NumField() {
		layout := record.Type().Field(i)
		if !layout.IsExported() {
			continue
		}
		field := Field{Name: layout.Name}
		var err error
		switch value := record.Field(i).Interface().(type) {
		case [4]byte:
			err = field.setText(value[:])
		case [80]byte:
			err = field.setText(value[:])
		case [256]byte:
			err = field.setText(value[:])
		case tables.QueueHeader:
			field.Text = fmt.Sprintf("QNMSG %d, QLIMIT %d, QMMAX %d, QTMSG %d", value.QNMSG, value.QLIMIT, value.QMMAX, value.QTMSG)
			field.json, err = json.Marshal(value)
		case [20]tables.QueueLabel:
			err = field.setLabels(v.Labels(), QueueLabel)
		case [20]tables.StorageLabel:
			err = field.setLabels(v.Labels(), StorageLabel)
		default:
			field.Text = fmt.Sprint(value)
			if field.Name == "HZREVC" || field.Name == "HTREVC" || field.Name == "HSSOFF" {
				field.Text = fmt.Sprintf("%#04x", value)
			}
			field.json, err = json.Marshal(value)
		}
		if err != nil {
			return nil, err
		}
		header = append(header, field)
	}
	return header, nil
}

func (f *Field) setText(text []byte) (err error) {
	f.Text = tables.Text(text)
	f.json, err = json.Marshal(f.Text)
	return err
}

func (f *Field) setLabels(all []Label, kind string) (err error) {
	labels := slices.DeleteFunc(all, func(l Label) bool { return l.Kind != kind })
	f.Text = Count(len(labels), "label")
	f.json, err = json.Marshal(labels)
	return err
}

// MarshalJSON keeps the fields in order, which a map would not.
func (h Header) MarshalJSON() ([]byte, error) {
	object := []byte{'{'}
	for i, field := range h {
		if i > 0 {
			object = append(object, ',')
		}
		object = fmt.Appendf(object, "%q:%s", field.Name, field.json)
	}
	return append(object, '}'), nil
}
