# Random numbers for the event loops, a batch at a time.
#
# NumPy gives one number for each call, which is dear beside an event. So each place in a
# batch has its own SFC64 generator, and the compiler runs several at once. They are seeded from
# the run's generator, which also gives their counter anew for each batch.

from libc.stdint cimport uint64_t

from ..bits cimport bits_of, from_bits
from .random cimport bitgen_t

cdef enum:
    BATCH = 32

cdef struct Stream:
    bitgen_t* generator
    bint seeded
    uint64_t words[3][BATCH]

cdef struct Draws:  # for proposals
    Py_ssize_t left        # they are used from the end
    double gaps[BATCH]     # standard exponential
    double chances[BATCH]  # uniform


cdef inline uint64_t open_batch(Stream* stream) noexcept nogil:
    """Return the counter."""
    cdef bitgen_t* generator = stream.generator
    cdef int word, i
    for word in range(0 if stream.seeded else 3):
        for i in range(BATCH):
            stream.words[word][i] = generator.next_uint64(generator.state)
    stream.seeded = True
    return generator.next_uint64(generator.state)


cdef inline double next_uniform(Stream* stream, Py_ssize_t i, uint64_t counter) noexcept nogil:
    """In [0, 1), with 52 bits."""
    cdef uint64_t b = stream.words[1][i], c = stream.words[2][i]
    cdef uint64_t bits = stream.words[0][i] + b + counter
    stream.words[0][i] = b ^ (b >> 11)
    stream.words[1][i] = c + (c << 3)
    stream.words[2][i] = ((c << 24) | (c >> 40)) + bits
    return from_bits((bits >> 12) | 0x3FF0000000000000ULL) - 1


cdef inline double minus_log(double x) noexcept nogil:
    """Of x in (0, 1], to 1e-15. The library's cannot be run on several at once."""
    cdef uint64_t root_half = 0x3FE6A09E667F3BCDULL
    cdef uint64_t bits = bits_of(x) + (0x3FF0000000000000ULL - root_half)
    cdef double halvings = 4503599627371519.0 - from_bits((bits >> 52) | 0x4330000000000000ULL)
    x = from_bits((bits & 0xFFFFFFFFFFFFFULL) + root_half)
    cdef double t = (1 - x) / (1 + x), t2 = t * t, t4 = t2 * t2  # what is left is 2 artanh t
    cdef double low = (2 + t2 * (2.0 / 3)) + t4 * (2.0 / 5 + t2 * (2.0 / 7))
    cdef double high = (2.0 / 9 + t2 * (2.0 / 11)) + t4 * (
        (2.0 / 13 + t2 * (2.0 / 15)) + t4 * (2.0 / 17)
    )
    return 0.6931471805599453 * halvings + t * (low + (t4 * t4) * high)


cdef inline void fill_uniform(Stream* stream, double* out) noexcept nogil:
    cdef uint64_t counter = open_batch(stream)
    cdef Py_ssize_t i
    for i in range(BATCH):
        out[i] = next_uniform(stream, i, counter)


cdef inline void refill(Draws* draws, Stream* stream) noexcept nogil:
    cdef uint64_t counter = open_batch(stream)
    cdef Py_ssize_t i
    for i in range(BATCH):
        draws.gaps[i] = 1 - next_uniform(stream, i, counter)
        draws.chances[i] = next_uniform(stream, i, counter + 1)
    for i in range(BATCH):
        draws.gaps[i] = minus_log(draws.gaps[i])
    draws.left = BATCH
