package ldm_test

import (
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/tables"
)

// The compiler imports ldm, so the tests inside that cannot import it.
func init() {
	ldm.Compile = func(answers string) (*tables.Block, error) {
		config, _, err := ttgen.Compile("test.answ", []byte(answers))
		return config, err
	}
	ldm.Load = func(paths ...string) (*tables.Block, error) {
		config, _, err := ttgen.Load(paths...)
		return config, err
	}
}
