"""Published coefficients, kept as package data."""

from functools import cache
from importlib import resources

import numpy as np

from decoders.records import Array


@cache
def coefficients(name: str) -> Array:
    """The numbers of data/NAME.csv, whose first two lines are its source and its headings."""
    text = (resources.files("solvers.models") / "data" / f"{name}.csv").read_text()
    return np.array([line.split(",") for line in text.splitlines()[2:]], float)
