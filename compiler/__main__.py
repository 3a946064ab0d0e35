"""python -m compiler [FOLDER]: compiles the kernels into FOLDER, by default the checkout's own."""

import importlib
import os
import sys
import sysconfig
from pathlib import Path

os.environ["RTD_INTERPRETED"] = "1"  # the translation starts from the functions as written

from compiler.expressions import Untranslatable
from compiler.library import CACHE, CompileError, build_library, missing_tool
from rtd_kernels import MARKED, ROOT, SOURCES, fingerprint

_PACKAGES = "decoders", "solvers"


def main() -> None:
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "rtd_kernels"
    if tool := missing_tool():
        print(f"This machine lacks {tool}, so rtd's kernels stay interpreted.", file=sys.stderr)
        return
    for source in sorted(each for name in _PACKAGES for each in (ROOT / name).rglob("*.py")):
        if "@compiled" in source.read_text(encoding="utf-8"):
            importlib.import_module(".".join(source.relative_to(ROOT).with_suffix("").parts))
    # Their constants and types go into the library too.
    files = sorted(
        Path(str(module.__file__)).resolve().relative_to(ROOT).as_posix()
        for name, module in sys.modules.items()
        if name.partition(".")[0] in _PACKAGES
    )
    made_from = fingerprint(files)
    folder.mkdir(parents=True, exist_ok=True)
    library = folder / f"_library{sysconfig.get_config_var('EXT_SUFFIX')}"
    try:
        build_library(MARKED, library, CACHE)
    except (Untranslatable, CompileError) as error:
        sys.exit(f"The kernels do not compile: {error}")
    (folder / SOURCES).write_text("\n".join([made_from, *files, ""]))


main()
