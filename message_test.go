package zcom_test

import (
	"fmt"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestTypesAndRequestsPrintByNameOrElseByNumber(t *testing.T) {
	rig.Equal(t, "types", fmt.Sprint(zcom.TypeStatus, zcom.Type(0), zcom.Type(255)), "Status 0 255")
	rig.Equal(t, "requests", fmt.Sprint(zcom.RequestLogout, zcom.Request(4), zcom.Request(15)), "Logout 4 15")
}
