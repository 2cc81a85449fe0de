package shm

import "unsafe"

// Short reports whether CopyShort takes n bytes: from 32 to 128.
func Short(n int) bool { return uint(n-32) <= 128-32 }

// CopyShort copies src, whose length must be Short, to the start of dst, which
// must be no shorter. Nothing checks. It works from the end. Unlike copy it is
// inlined, and at these sizes a call costs as much as the copying.
func CopyShort(dst, src []byte) {
	type pair = *struct{ low, high [16]byte } // Moving both at once would call memmove.
	to, from := unsafe.Pointer(unsafe.SliceData(dst)), unsafe.Pointer(unsafe.SliceData(src))
	for i := len(src) - 32; i > 0; i -= 32 {
		t, f := pair(unsafe.Add(to, i)), pair(unsafe.Add(from, i))
		t.high = f.high
		t.low = f.low
	}
	pair(to).high = pair(from).high
	pair(to).low = pair(from).low
}
