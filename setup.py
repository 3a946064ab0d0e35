"""Adds the compiled kernels to what pyproject.toml describes."""

import subprocess
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildKernels(build_ext):
    def run(self):
        """If this fails, rtd is installed all the same, and says that it runs interpreted."""
        folder = Path("." if self.inplace or self.editable_mode else self.build_lib, "rtd_kernels")
        subprocess.run([sys.executable, "-m", "compiler", folder], check=False)


setup(
    ext_modules=[Extension("rtd_kernels._library", [], optional=True)],
    cmdclass={"build_ext": BuildKernels},
)
