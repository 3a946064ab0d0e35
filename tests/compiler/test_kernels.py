"""rtd with its kernels compiled, and without."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.manifest import load_cases, run_case
from rtd_kernels import WHY_INTERPRETED
from tests.support import ROOT, recording

pytestmark = pytest.mark.skipif(bool(WHY_INTERPRETED), reason=f"interpreted: {WHY_INTERPRETED}")


@pytest.mark.parametrize(
    ("manifest", "name", "end"),
    [
        ("hard.toml", "forest-20", "2025-01-01T20:03"),
        ("cases.toml", "rovn-48km-35min", "{date}T00:35"),
        ("ppp-fixed.toml", "wtzr-grg", None),
    ],
)
def test_both_give_the_same_positions(manifest, name, end, monkeypatch):
    case = load_cases(recording(manifest))[name]
    span = ["--end", end.format(**case)] if end else []
    compiled = run_case(case, *span)
    monkeypatch.setenv("RTD_INTERPRETED", "1")
    interpreted = run_case(case, *span)
    assert len(compiled.times) > 30
    assert compiled.quality.tolist() == interpreted.quality.tolist()
    assert np.abs(compiled.xyz - interpreted.xyz).max() < 0.001


def test_a_library_of_other_source_or_none_is_not_used_and_the_reason_is_given(tmp_path):
    for package in "rtd_kernels", "decoders", "solvers":
        shutil.copytree(ROOT / package, tmp_path / package)

    def reason():
        code = "from solvers.models.ionosphere import *; import rtd_kernels as k; "
        code += "print(dispersion(L1_FREQUENCY / 2), k.WHY_INTERPRETED)"
        environment = os.environ | {"PYTHONPATH": ""}
        return subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
        )

    assert reason() == "4.0 \n"
    [library] = (tmp_path / "rtd_kernels").glob("_library.*")
    library.write_bytes(b"of another machine")
    assert reason().startswith("4.0 the compiled form does not load")
    source = tmp_path / "solvers/models/ionosphere.py"
    source.write_text(source.read_text().replace("frequency) ** 2", "frequency) ** 3"))
    assert reason().startswith("8.0 the source has changed")
    (tmp_path / "rtd_kernels/sources.txt").unlink()
    assert "install g++" in reason()
