"""Running R peers beside our code."""

import json
import os
import shutil
import subprocess
from pathlib import Path

NOT_INSTALLED = "not installed"


def has_r_package(package):
    if shutil.which("Rscript") is None:
        return False
    probe = f"quit(status = !requireNamespace({json.dumps(package)}, quietly = TRUE))"
    return subprocess.run(["Rscript", "-e", probe], capture_output=True).returncode == 0


def run_r(script, folder):
    """Run ``script`` on one core with ``folder`` as its working directory; returns its output."""
    (Path(folder) / "peer.R").write_text(script)
    one_core = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        ["Rscript", "peer.R"], cwd=folder, env=one_core, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"The R peer failed:\n{done.stderr}")
    return done.stdout
