# This module exports C functions only: see remap.pxd.
