"""Running code in a process whose memory is capped."""

import subprocess
import sys

import pytest

needs_caps = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the caps")

_PROGRAM = """
import resource, psutil
{setup}
used = psutil.Process().memory_info()
kind, taken = {{"data": (resource.RLIMIT_DATA, used.data), "all": (resource.RLIMIT_AS, used.vms)}}[
    {cap!r}
]
resource.setrlimit(kind, (taken + {room}, resource.getrlimit(kind)[1]))
for call in {calls!r}:
    try:
        print(repr(eval(call)))
    except (ValueError, MemoryError) as error:
        print(f"{{type(error).__name__}}: {{error}}")
"""


def outcomes(setup, calls, *, room, cap="data", cwd=None):
    """The value or the refusal of each call, with `room` bytes more than `setup` has taken."""
    program = _PROGRAM.format(setup=setup, calls=list(calls), room=room, cap=cap)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return dict(zip(calls, done.stdout.splitlines(), strict=True))
