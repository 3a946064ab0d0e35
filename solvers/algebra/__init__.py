"""Least squares: the one accumulator, and small robust fits."""
