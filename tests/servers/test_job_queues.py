"""The guides for Celery and arq, run as their reader would run them.

They are here because arq holds redis-py back to an old release, which the other tests must not be limited to.
"""

import re
import subprocess
import sys
from pathlib import Path

import pytest

GUIDES = Path(__file__).parents[2] / "docs" / "guides"


@pytest.mark.parametrize(("guide", "tests"), [("payment.md", 6), ("relay.md", 2)], ids=["Celery", "arq"])
def test_a_guides_program_passes_the_guides_test(guide, tests, tmp_path):
    page = (GUIDES / guide).read_text()
    names, blocks = (
        re.findall(r"Save this as `(.*?)`", page),
        re.findall(r"^```python\n(.*?)^```", page, re.M | re.S),
    )
    for name, code in zip(names, blocks, strict=True):
        (tmp_path / name).write_text(code)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
    assert done.stdout.splitlines()[-1].startswith(f"{tests} passed")
