package driver

import (
	"context"
	"net"
	"time"

	"github.com/zcomrt/zcom/internal/util/connect"
)

// dial makes a conn. It allows patience for each of the host's addresses, once they have been looked up.
func dial(ctx context.Context, address string, patience, timeout time.Duration) (*conn, error) {
	socket, err := connect.Dial(ctx, &net.Dialer{Timeout: patience}, address)
	if err != nil {
		return nil, err
	}
	return newConn(socket, timeout)
}
