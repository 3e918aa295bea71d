"""Speed and memory, as ratios within one run. `make bench` prints them."""

import os

# Idle BLAS threads spin, and would be counted as CPU time.
for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[name] = "1"
