from hypothesis import settings

import rtd  # noqa: F401  (holds BLAS to one thread before any test imports numpy)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time of packing, and parallel workers must agree on the tests' ids."""
    return argname if isinstance(val, bytes) and not val.isascii() else None
