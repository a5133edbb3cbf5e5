"""The benchmarks reach into the package, so a move there can break them unseen."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "page"),
    [
        ("scale --quick --parts truth samples", "scale.md"),
        ("speed --nodes 4 --parts blas first-order", "benchmarks.md"),
        ("expressions --nodes 4 --samples 30", "benchmarks.md"),
        ("likelihood --nodes 5 --seeds 1", "nonconvex.md"),
    ],
)
def test_a_small_run_rewrites_its_page(arguments, page, tmp_path):
    docs = shutil.copytree(ROOT / "docs", tmp_path / "docs")
    command = [sys.executable, "-m", "benchmarks", *arguments.split(), "--out", docs]
    subprocess.run(command, cwd=ROOT, check=True, timeout=600)
    assert (docs / page).read_bytes() != (ROOT / "docs" / page).read_bytes()
