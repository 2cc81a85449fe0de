"""Sends each argument to a queue, and prints its answer.

    python3 ask.py UPPER one two
"""

import ctypes
import sys

ZcPRIMARY_ZLU, ZcMODE_NO_WAIT, ZcREAD_W_WAIT = 1, 0, 0


class Address(ctypes.Structure):  # zaddr_type
    _fields_ = [("node", ctypes.c_uint16), ("zlu", ctypes.c_uint16), ("zcs", ctypes.c_uint16)]


zcom = ctypes.CDLL("libzcom_c.so")
zcom.zcomdetail.restype = ctypes.c_char_p


def check(code):
    if code < 0:
        sys.exit("ask.py: " + zcom.zcomdetail().decode())


def main(name, *questions):
    me, server = Address(), Address()
    check(zcom.zinit((ctypes.c_int32 * 11)()))  # zsinfo_type
    check(zcom.zopen(ctypes.byref(me), ZcPRIMARY_ZLU, b"", 0))  # A queue with no name ends with its process.
    check(zcom.zname(ctypes.byref(server), name.encode()))
    if server.zlu == 0:
        sys.exit(f"ask.py: there is no queue named {name}")

    answer, length = ctypes.create_string_buffer(1024), ctypes.c_int32()
    for question in map(str.encode, questions):
        check(zcom.zsend(ctypes.byref(server), ZcMODE_NO_WAIT, None, question, len(question), None))
        check(zcom.zread(ctypes.byref(me), ZcREAD_W_WAIT, None, answer, len(answer), ctypes.byref(length), None))
        print(answer.raw[: length.value].decode(errors="replace"))


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit("usage: ask.py QUEUE TEXT...")
    main(*sys.argv[1:])
