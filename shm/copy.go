package shm

import "unsafe"

// Short reports whether CopyShort takes n bytes: from 16 to 128.
func Short(n int) bool { return uint(n-16) <= 128-16 }

// CopyShort copies src, whose length must be Short, to the start of dst, which
// must be no shorter. Nothing checks. Unlike copy it is inlined, and at these
// sizes a call costs as much as the copying.
func CopyShort(dst, src []byte) {
	to, from, last := unsafe.Pointer(unsafe.SliceData(dst)), unsafe.Pointer(unsafe.SliceData(src)), len(src)-16
	for i := 0; i < last; i += 16 {
		*(*[16]byte)(unsafe.Add(to, i)) = *(*[16]byte)(unsafe.Add(from, i))
	}
	*(*[16]byte)(unsafe.Add(to, last)) = *(*[16]byte)(unsafe.Add(from, last))
}
