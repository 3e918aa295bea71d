# Four doubles: one register with AVX, and else two. No lane's arithmetic depends on which.
#
# These are macros, because a function would pass such a vector differently with and without AVX.
# GCC splits it clumsily where there is no AVX, so use it within CHEMOSTAT_HOT.

cdef extern from * nogil:
    """
    #if defined(__GNUC__) && !defined(CHEMOSTAT_PLAIN_C) && (__clang__ || __x86_64__)
    typedef double Quad __attribute__((vector_size(32), aligned(8)));
    #define chemostat_quad(a, b, c, d) ((Quad){a, b, c, d})
    #define chemostat_part(a, i) ((a)[i])
    #define chemostat_plus(a, b) ((a) + (b))
    #define chemostat_times(a, b) ((a) * (b))
    #define chemostat_scaled(x, a) ((double)(x) * (a))
    #else
    #if defined(__GNUC__) /* which would take it that no struct of another type shares its memory */
    typedef struct __attribute__((may_alias)) { double parts[4]; } Quad;
    #else
    typedef struct { double parts[4]; } Quad;
    #endif
    #define chemostat_part(a, i) ((a).parts[i])
    static __inline Quad chemostat_quad(double a, double b, double c, double d) {
        Quad q = {{a, b, c, d}};
        return q;
    }
    static __inline Quad chemostat_plus(Quad a, Quad b) {
        for (int i = 0; i < 4; i++) a.parts[i] += b.parts[i];
        return a;
    }
    static __inline Quad chemostat_times(Quad a, Quad b) {
        for (int i = 0; i < 4; i++) a.parts[i] *= b.parts[i];
        return a;
    }
    static __inline Quad chemostat_scaled(double x, Quad a) {
        return chemostat_times(chemostat_quad(x, x, x, x), a);
    }
    #endif
    #define chemostat_plus_scaled(a, x, b) chemostat_plus(a, chemostat_scaled(x, b))
    #define chemostat_plus_times(a, x, b) chemostat_plus(a, chemostat_times(x, b))
    """
    ctypedef struct Quad:
        pass

    Quad quad "chemostat_quad"(double a, double b, double c, double d)
    double part "chemostat_part"(Quad a, int i)
    Quad plus "chemostat_plus"(Quad a, Quad b)
    Quad times "chemostat_times"(Quad a, Quad b)
    Quad scaled "chemostat_scaled"(double x, Quad a)
    Quad plus_scaled "chemostat_plus_scaled"(Quad a, double x, Quad b)  # a + x b
    Quad plus_times "chemostat_plus_times"(Quad a, Quad x, Quad b)
