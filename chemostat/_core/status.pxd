# Why a loop came back. Python gets these as the members of `Status` in recorder.pyx.

cdef enum Outcome:
    FINE       # nothing to report
    ARRIVED    # the vessel is at the next proposal
    PAUSED     # the next step would pass the time asked for
    BUSY       # call again: this lets Python see Ctrl-C
    DEPLETED   # uptake would drive the substrate below 0
    OUTGROWN   # cells would grow past m_max
    CROWDED    # the population would pass its limit
    STALLED    # steps have become too short to finish
    UNBOUNDED  # a rate is above its bound
    UNSTABLE   # the explicit scheme's step is too long
    OVERFLOWED
    NO_MEMORY
    SWITCHING  # a strain of a hybrid run must change its kind
    INACCURATE # a hybrid run's two meshes disagree
    BAD_RATES  # a metabolism's are not finite, or its growth or death is negative
    OUT_OF_RANGE  # a metabolism has taken the substrate or the growth past the tables
