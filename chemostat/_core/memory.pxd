cimport cython


@cython.final
cdef class Memory:
    cdef dict blocks
    cdef list temporary
    cdef bint is_new  # it does not come from a pickle

    cdef void* take(self, key, size_t size) except NULL
    cdef void* take_anew(self, key, size_t size, size_t kept) except NULL
    cdef void* scratch(self, size_t size) except NULL
    cdef Memory part(self, key)
