package tpf_test

import (
	"fmt"
	"log"

	"github.com/zcomrt/zcom/tables/tpf"
)

func ExampleDecodeAM0SG() {
	block := tpf.AppendAM0SG(nil, tpf.Message{Origin: [3]byte{0, 0, 7}, Text: []byte("BALANCE"), EBCDIC: true})
	m, err := tpf.DecodeAM0SG(block)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(m.Origin, string(m.Text), m.EBCDIC)
	// Output: [0 0 7] BALANCE true
}
