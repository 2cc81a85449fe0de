package durable

import (
	"errors"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/wal"
)

// A Salvaged says what Salvage has done.
type Salvaged struct {
	Damage   []*disk.Damage // What it has passed over. If there is none, it has changed nothing.
	Messages int            // That the folder has now.
	Aside    string         // The folder, within the data folder, that has the files as they were.
}

// Salvage replaces a damaged log with one that has all of it that can still be read. If the log's
// own record of its owner has been lost, it is given to heir.
func Salvage(folder disk.FS, heir Owner) (s Salvaged, err error) {
	c := newContents()
	var parts [][]byte
	s.Damage, err = wal.Salvage(folder, func(part []byte) error {
		if err := newContents().add(part); err != nil {
			return err
		}
		parts = append(parts, part)
		return c.add(part)
	})
	if err != nil || len(s.Damage) == 0 && len(parts) == 0 {
		return s, err
	}
	c.damaged = len(s.Damage) > 0
	r, err := c.recover(folder, false)
	if err != nil {
		return s, err
	} else if s.Messages = r.Messages; len(s.Damage) == 0 {
		return s, nil
	}
	if owner, _ := OwnerOf(folder); owner != nil { // The damage has been listed.
		heir = *owner
	}
	heir.Lineage = r.Save.Lineage()
	if s.Aside, err = wal.SetAside(folder); err != nil {
		return s, err
	} else if err := ForgetStop(folder); err != nil { // Acknowledgements may have been lost.
		return s, err
	}
	log, err := wal.Begin(folder, heir.encode())
	if err != nil {
		return s, err
	}
	all := appendNumbers([]byte{heldRecord}, uint64(len(c.messages))) // This stands in for any stocks that have been lost.
	for _, m := range c.messages {
		all = appendNumbers(all, uint64(m.lane), uint64(m.number))
	}
	parts = append(parts, all)
	for i := 0; i < len(parts) && err == nil; i++ {
		err = log.Append(append(make([]byte, wal.Headroom), parts[i]...), i == len(parts)-1)
	}
	if err == nil {
		err = log.Trim()
	}
	return s, errors.Join(err, log.Close())
}
