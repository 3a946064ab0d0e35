"""Precise orbits and clocks from the IGS archives."""
