# The ways from one strain to another, as _numerics/network.py lists them.

cdef enum:
    AT_DIVISION = -1
    OF_GROWTH = -1

cdef struct Route:
    int source
    int target
    int law       # the place of its rate among the source's, or AT_DIVISION
    int first     # the first of its factors among the losses of the source's biomass, or OF_GROWTH
    int factors
    double share  # of that rate, or of the divisions
    double part   # of what those factors take from the biomass
    double peak   # about the most that it moves, for each unit of biomass

cdef struct Routes:
    const Route* all
    int count


cdef inline Routes routes_of(table) except *:
    """The caller keeps the array alive."""
    if len(table) == 0:
        return Routes(NULL, 0)
    cdef const unsigned char[::1] raw = table.view("u1")
    if <size_t>table.itemsize != sizeof(Route):
        raise ValueError("the routes are laid out for another platform")
    return Routes(<const Route*>&raw[0], len(table))
