package side

import (
	"errors"
	"fmt"

	"github.com/zcomrt/zcom"
)

// An archiveStore sends to a topic whose only subscriber is an archive, which is not lossy and has no limits.
type archiveStore struct{ zcomStore }

func (a *archiveStore) connect() (err error) {
	if err := a.system.AddArchive(a.ctx, storeName, storeName+".*", zcom.ArchiveConfig{}); err != nil {
		return err
	}
	a.to, err = a.system.Topic(storeName + ".0")
	return err
}

// stored reads the archive back, and checks every message.
func (a *archiveStore) stored() (uint64, error) { return a.replay() }

// replay does not wait for messages, since all that were flushed must be there.
func (a *archiveStore) replay() (n uint64, err error) {
	reader, err := a.system.ReadArchive(a.ctx, storeName, 0)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, reader.Close()) }()
	check := historyCheck{codec: a.codec}
	for !check.ended {
		m, err := reader.TryNext()
		if err != nil {
			return 0, fmt.Errorf("read the archive after message %d: %w", check.count, err)
		}
		if err := check.add(m.Data); err != nil {
			return 0, err
		}
	}
	return check.count, nil
}
