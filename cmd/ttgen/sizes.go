package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
)

// sizeReport is the memory that a system takes once it is loaded.
type sizeReport struct {
	Areas      []areaSize `json:"areas"`
	TotalBytes int64      `json:"total_bytes"`
}

type areaSize struct {
	Name  string `json:"name"`
	Count int    `json:"count"`
	Bytes int64  `json:"bytes"`
}

func measure(b *tables.Block) (sizeReport, error) {
	runTime, err := ldm.Plan(b)
	if err != nil {
		return sizeReport{}, err
	}
	report := sizeReport{TotalBytes: int64(b.Header().HSSSIZE)}
	for _, area := range append(b.Areas(), runTime...) {
		report.Areas = append(report.Areas, areaSize(area))
	}
	return report, nil
}

func (r sizeReport) print(w io.Writer) error {
	var text strings.Builder
	fmt.Fprintf(&text, "%-24s %8s %12s\n", "Table", "Entries", "Bytes")
	for _, area := range r.Areas {
		fmt.Fprintf(&text, "%-24s %8d %12d\n", area.Name, area.Count, area.Bytes)
	}
	fmt.Fprintf(&text, "%-24s %8s %12d\n", "Total Size", "", r.TotalBytes)
	_, err := io.WriteString(w, text.String())
	return err
}

func (r sizeReport) printJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(r)
}

func summary(b *tables.Block, sizes sizeReport) string {
	terminals := 0
	for _, zlu := range b.ZLUs() {
		if zlu.ZLTYPE == tables.ZLUTerminal {
			terminals++
		}
	}
	return fmt.Sprintf("terminals %d, program ZLUs %d, segment %d bytes", terminals, b.Header().HSPZLU, sizes.TotalBytes)
}
