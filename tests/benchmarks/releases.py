"""Running this checkout beside another, which ``PYMC_LCA_BASELINE`` names."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.benchmarks import cases


def checkouts():
    found = {"this": Path(__file__).parents[2]}
    if baseline := os.environ.get("PYMC_LCA_BASELINE"):
        found["baseline"] = Path(baseline).resolve()
    else:
        print("PYMC_LCA_BASELINE names no other checkout, so there is no comparison.")
    return found


def run_in(checkout, *arguments, **environment):
    """Run Python with ``checkout`` as the package; returns the finished process."""
    environment = {**os.environ, "PYTHONPATH": str(checkout), **environment}
    command = [sys.executable, "-P", *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def measured(checkout, function, *arguments):
    """The value of a function of `cases`, in a process of its own."""
    done = run_in(checkout, cases.__file__, json.dumps([function.__name__, *arguments]))
    return json.loads(done.stdout.splitlines()[-1])
