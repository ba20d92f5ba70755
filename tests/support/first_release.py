"""Release 0.1.0, out of the repository's history."""

import io
import subprocess
import tarfile

from tests.support.data import ROOT

COMMIT = "b2113dc"


def first_release(folder):
    """Unpacks it, and returns the variables under which `python -m service` runs it."""
    archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    return {
        "PYTHONPATH": str(folder / "release"),
        "PYTHONSAFEPATH": "1",
        "NUMBA_CACHE_DIR": str(folder / "kernels-release"),
    }
