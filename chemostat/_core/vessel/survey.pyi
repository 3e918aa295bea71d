# This module exports C functions only: see vessel.pxd.
