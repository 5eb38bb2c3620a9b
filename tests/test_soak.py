import subprocess
import sys
from pathlib import Path


def test_a_slice_of_the_soak_finds_no_wrong_byte():
    script = Path(__file__).parent.parent / "scripts" / "soak.py"
    done = subprocess.run(
        [sys.executable, script, "--trials", "1000"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "1,000 trials" in done.stdout
