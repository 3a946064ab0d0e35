"""From a list of kernels to an extension module."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from compiler.declarations import Declarations
from compiler.functions import entry_prototype, translate
from rtd_kernels import ROOT, kernel_name

CACHE = ROOT / "build" / "kernels"
RUNTIME = Path(__file__).parent / "runtime"
_KERNELS_PER_PART = 25  # so that each part takes under 400 MB to compile
_MEMORY_PER_JOB = 500e6  # bytes
# Integers wrap and NaN propagates, as in numpy.
_FLAGS = "-std=c++17 -fPIC -fvisibility=hidden -fwrapv -fno-math-errno -fno-trapping-math -pipe"
_FLAGS += " -fno-strict-aliasing -fno-plt -DNDEBUG"


class CompileError(Exception):
    pass


def missing_tool() -> str | None:
    if not shutil.which(_compiler()[0]):
        return "a C++ compiler"
    return None if Path(sysconfig.get_path("include"), "Python.h").exists() else "Python's headers"


def build_library(kernels: Sequence[Callable[..., Any]], target: Path, cache: Path) -> None:
    """The module takes its name from `target`. `cache` keeps objects for the next time."""
    declarations = Declarations(kernels)
    functions = [translate(kernel, declarations) for kernel in kernels]
    header = declarations.header()
    # Translated code is all calls, and gains little from the optimiser. The runtime has the loops.
    parts = -(-len(functions) // _KERNELS_PER_PART)
    units = [(header + "\n".join(functions[n::parts]), "-O1") for n in range(parts)]
    units += [(source.read_text(), "-O3") for source in sorted(RUNTIME.glob("*.cpp"))]
    units.append((_module(kernels, target.name.partition(".")[0]), "-O1"))
    cache.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(_jobs()) as pool:
        jobs = [pool.submit(_compile, source, level, cache) for source, level in units]
    if errors := [str(job.exception()) for job in jobs if job.exception()]:
        raise CompileError("\n".join(errors))
    objects = [job.result() for job in jobs]
    for stale in set(cache.glob("*.o")) - set(objects):
        stale.unlink()
    link = ["-bundle", "-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-shared"]
    _run([*link, *map(str, objects), "-o", str(cache / target.name)])
    target.unlink(missing_ok=True)  # never written over, as a running rtd has it mapped
    shutil.move(cache / target.name, target)


def _module(kernels: Sequence[Callable[..., Any]], name: str) -> str:
    prototypes = "".join(entry_prototype(kernel) + ";\n" for kernel in kernels)
    entries = "".join(
        f'{{"{each}", (PyCFunction)(void*)call_{each}, METH_FASTCALL | METH_KEYWORDS}},\n'
        for each in map(kernel_name, kernels)
    )
    return f"""#include "array.hpp"
{prototypes}
static PyMethodDef kernels[] = {{{entries} {{}}}};
static PyModuleDef definition = {{PyModuleDef_HEAD_INIT, "{name}", nullptr, -1}};
extern "C" __attribute__((visibility("default"))) PyObject* PyInit_{name}() {{
    return module_of(&definition, kernels);
}}
"""


def _compile(source: str, level: str, cache: Path) -> Path:
    folders = RUNTIME, sysconfig.get_path("include"), np.get_include()
    headers = [header.read_text() for header in sorted(RUNTIME.glob("*.hpp"))]
    made_of = [source, level, _FLAGS, *_compiler(), sys.version, np.__version__, *headers]
    target = cache / (hashlib.sha256("\0".join(made_of).encode()).hexdigest()[:16] + ".o")
    if not target.exists():
        unfinished = target.with_suffix(".part")
        flags = [*_FLAGS.split(), level, *(f"-I{folder}" for folder in folders)]
        _run([*flags, "-c", "-x", "c++", "-", "-o", str(unfinished)], source)
        unfinished.rename(target)
    return target


def _compiler() -> list[str]:
    return shlex.split(os.environ.get("CXX") or "c++")


def _run(arguments: list[str], source: str = "") -> None:
    command = [*_compiler(), *arguments]
    done = subprocess.run(command, input=source, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise CompileError(done.stderr or f"{command[0]} ended with status {done.returncode}")


def _jobs() -> int:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(1, min(os.cpu_count() or 1, int(memory / _MEMORY_PER_JOB)))
