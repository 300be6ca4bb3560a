"""Asks GLib about serialised GVariants. A line in is a type and hex bytes. A line out is the value as JSON, or null
if it is not in normal form."""
import json
import struct
import sys
from ctypes import *
from ctypes.util import find_library

try:
    glib = CDLL("libglib-2.0.so.0")
except OSError:
    glib = CDLL(find_library("glib-2.0") or "libglib-2.0.dylib")


def bind(name, result, *arguments):
    function = getattr(glib, name)
    function.restype, function.argtypes = result, arguments or [c_void_p]
    return function


new_bytes = bind("g_bytes_new", c_void_p, c_char_p, c_size_t)
from_bytes = bind("g_variant_new_from_bytes", c_void_p, c_char_p, c_void_p, c_int)
is_normal = bind("g_variant_is_normal_form", c_int)
type_of = bind("g_variant_get_type_string", c_char_p)
size_of = bind("g_variant_get_size", c_size_t)
count = bind("g_variant_n_children", c_size_t)
child = bind("g_variant_get_child_value", c_void_p, c_void_p, c_size_t)
string = bind("g_variant_get_string", c_char_p, c_void_p, c_void_p)
double = bind("g_variant_get_double", c_double)
integers = {
    code: bind(f"g_variant_get_{name}", result)
    for code, name, result in [
        ("b", "boolean", c_int), ("y", "byte", c_uint8), ("n", "int16", c_int16), ("q", "uint16", c_uint16),
        ("i", "int32", c_int32), ("u", "uint32", c_uint32), ("h", "handle", c_int32), ("x", "int64", c_int64),
        ("t", "uint64", c_uint64),
    ]
}


def show(value):
    text = type_of(value).decode()
    if text in integers:
        return str(integers[text](value))
    if text == "d":
        return "NaN" if double(value) != double(value) else struct.pack("<d", double(value)).hex()
    if text in "sog":
        return string(value, None).decode()
    return [text, size_of(value), *(show(child(value, i)) for i in range(count(value)))]


for line in sys.stdin:
    text, data = line.split(" ")
    data = bytes.fromhex(data)
    value = from_bytes(text.encode(), new_bytes(data, len(data)), 0)
    print(json.dumps(show(value) if is_normal(value) else None))
