package msgio

import (
	"fmt"
	"testing"

	"github.com/zcomrt/zcom"
)

func TestRedeliveredBacklogIsRemarkedOnOnce(t *testing.T) {
	var remarked []int
	n, again := 0, 0
	r := Reader{Remark: func(string) { remarked = append(remarked, n) }}
	for _, mark := range ".r.rrrrr.." {
		again = r.remarkOnRedelivery(&zcom.Message{Redelivered: mark == 'r'}, again)
		n++
	}
	if got := fmt.Sprint(remarked); got != "[1 3 4 8]" {
		t.Errorf("there were remarks before messages %s", got)
	}
}
