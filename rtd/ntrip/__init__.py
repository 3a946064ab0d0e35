"""NTRIP 1 and 2: the client, the caster, and the push to another caster."""
