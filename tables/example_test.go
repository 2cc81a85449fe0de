package tables_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/zcomrt/zcom/tables"
)

func ExampleReadImage() {
	var image bytes.Buffer
	if err := tables.Default().WriteImage(&image); err != nil {
		log.Fatal(err)
	}
	block, err := tables.ReadImage(&image, "default.tmem")
	if err != nil {
		log.Fatal(err)
	}
	h := block.Header()
	fmt.Println(tables.Text(h.HLABEL[:]), h.HSPZLU, h.HBPSIZE>>20)
	// Output: TTGE 2048 40
}
