"""Each released commit's program and stored folders still work."""

import subprocess
import sys


def test_every_release(reference):
    checks = sorted(reference.glob("released/*/check.py"))
    assert checks
    for check in checks:
        done = subprocess.run([sys.executable, check], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-2000:]
