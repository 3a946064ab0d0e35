"""Translates the kernels to C++ and compiles them. It runs at installation, and is not installed.

docs/performance.md says why this is neither Cython nor numba.
"""
