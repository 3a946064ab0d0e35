"""Physical models: geodesy, orbits and clocks, atmosphere, antennas."""
