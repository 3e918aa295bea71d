"""Where the core keeps its state, so that a pickle is some bytes."""

cimport cython
from cpython.bytearray cimport PyByteArray_AsString
from libc.string cimport memcpy

from .._version import __version__


@cython.final
cdef class Memory:
    """Named blocks, which start as zeros.

    An object of the core takes its blocks when it is made, and points its structs into them and
    into its plan. To load a pickle is to make the object again, on the old memory.
    """

    def __init__(self, version=None, dict blocks=None):
        if version is not None and version != __version__:
            raise ValueError(f"this simulation was pickled by chemostat {version}; load it there")
        self.is_new = blocks is None
        self.blocks, self.temporary = blocks or {}, []

    def __reduce__(self):
        return Memory, (__version__, self.blocks)

    cdef void* take(self, key, size_t size) except NULL:
        if key not in self.blocks:
            self.blocks[key] = bytearray(size + 1)
        if <size_t>len(self.blocks[key]) != size + 1:
            raise ValueError("this simulation was pickled by another build of chemostat")
        return PyByteArray_AsString(self.blocks[key])

    cdef void* take_anew(self, key, size_t size, size_t kept) except NULL:
        """A block of another size, which starts as the old one did."""
        block = bytearray(size + 1)
        if kept:
            memcpy(PyByteArray_AsString(block), PyByteArray_AsString(self.blocks[key]), kept)
        self.blocks[key] = block
        return PyByteArray_AsString(block)

    cdef void* scratch(self, size_t size) except NULL:
        """A block that is left out of a pickle."""
        block = bytearray(size + 1)
        self.temporary.append(block)
        return PyByteArray_AsString(block)

    cdef Memory part(self, key):
        if key not in self.blocks:
            self.blocks[key] = Memory()
        return self.blocks[key]
