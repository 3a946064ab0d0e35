"""The daemon's own receiver as a base: surveyed, frozen, watched, and served over NTRIP."""
