# Two doubles in one register. Every 64-bit processor has these, so a wheel may rely on them.
# GCC and Clang let a vector of doubles share memory with doubles, and with other such vectors.

cdef extern from * nogil:
    """
    #if defined(__GNUC__) && !defined(CHEMOSTAT_PLAIN_C)
    typedef double Pair __attribute__((vector_size(16), aligned(8)));
    #define chemostat_lane(a, i) ((a)[i])
    static inline Pair chemostat_pair(double a, double b) { Pair p = {a, b}; return p; }
    static inline Pair chemostat_add_scaled(Pair a, double x, Pair b) { return a + x * b; }
    static inline Pair chemostat_product(Pair a, Pair b) { return a * b; }
    #else
    typedef struct { double lanes[2]; } Pair;
    #define chemostat_lane(a, i) ((a).lanes[i])
    static __inline Pair chemostat_pair(double a, double b) { Pair p = {{a, b}}; return p; }
    static __inline Pair chemostat_add_scaled(Pair a, double x, Pair b) {
        return chemostat_pair(a.lanes[0] + x * b.lanes[0], a.lanes[1] + x * b.lanes[1]);
    }
    static __inline Pair chemostat_product(Pair a, Pair b) {
        return chemostat_pair(a.lanes[0] * b.lanes[0], a.lanes[1] * b.lanes[1]);
    }
    #endif
    """
    ctypedef struct Pair:
        pass

    double lane "chemostat_lane"(Pair a, int i)
    Pair pair "chemostat_pair"(double a, double b)
    Pair add_scaled "chemostat_add_scaled"(Pair a, double x, Pair b)  # a + x b
    Pair product "chemostat_product"(Pair a, Pair b)
