"""Centimetre GNSS positions from raw measurements.

`rtd.solve` and the other names in `__all__` are public (docs/python.md). The modules are not.
"""

import os
from typing import TYPE_CHECKING

# Our matrices are small, so BLAS threads only add latency. This must precede numpy's import.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

__version__ = "0.1.0"
__all__ = ["FileError", "NoResultError", "Solution", "Solutions", "UsageError", "solve"]

if TYPE_CHECKING:
    from rtd.api import FileError, NoResultError, Solution, Solutions, UsageError, solve
else:

    def __getattr__(name: str) -> object:
        """The solvers are slow to load, so they wait until they are asked for."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        import rtd.api

        return getattr(rtd.api, name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
