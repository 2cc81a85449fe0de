//go:build !amd64

package shm

func supported(w way) bool { return w == plain }

func claim([]byte, way) {}

func move(dst, src []byte, _ way) { copy(dst, src) }
