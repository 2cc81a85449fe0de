package driver

import (
	"context"
	"net"
	"time"
)

// dial makes a conn within patience.
func dial(ctx context.Context, address string, patience, timeout time.Duration) (*conn, error) {
	socket, err := (&net.Dialer{Timeout: patience}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return newConn(socket, timeout)
}
