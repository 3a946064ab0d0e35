"""The rtd daemon and command line: everything that touches the world."""

import os

# Our matrices are small, so BLAS threads only add latency. This must precede numpy's import.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

__version__ = "0.1.0"
