from hypothesis import settings

import rtd  # noqa: F401  (holds BLAS to one thread before any test imports numpy)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
