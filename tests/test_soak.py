import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parent.parent / "scripts"


@pytest.mark.parametrize("kind", sorted(path.stem for path in SCRIPTS.glob("soaking/[a-z]*.py")))
def test_a_slice_of_the_soak_finds_no_wrong_byte(kind):
    command = [sys.executable, SCRIPTS / "soak.py", kind, "--trials", "200"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"{kind}: 200 trials" in done.stdout
