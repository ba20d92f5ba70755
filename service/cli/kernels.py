"""forewarn compile, and using what it made from a read-only place."""

import atexit
import logging
import os
import shutil
import tempfile
from pathlib import Path

from service.cli.terminal import note
from service.errors import InputError


class _Note(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(f"note: {record.getMessage()}")


def announce_compiling() -> None:
    log = logging.getLogger("detectors")
    log.handlers, log.propagate = [_Note()], False


def compile_kernels() -> None:
    """Compile the numerical code now, so that no later command waits for it."""
    from detectors.outlook.lives import compile_levels
    from service.engine.warm_up import warm_up
    from service.library.compiling import compile_sensors

    compile_sensors()
    warm_up()
    compile_levels()


def adopt_shipped_kernels() -> None:
    """numba ignores a cache that it cannot write to, so the one that FOREWARN_KERNELS names is copied first."""
    if (shipped := os.environ.get("FOREWARN_KERNELS")) and "NUMBA_CACHE_DIR" not in os.environ:
        try:
            cache = tempfile.mkdtemp(prefix="forewarn-kernels-")
            atexit.register(shutil.rmtree, cache, ignore_errors=True)
            os.environ["NUMBA_CACHE_DIR"] = cache
            shutil.copytree(shipped, cache, dirs_exist_ok=True, copy_function=shutil.copyfile)
            for folder, _, _ in os.walk(cache):  # They were given the modes of the read-only ones.
                Path(folder).chmod(0o700)
        except OSError as error:
            why = error.strerror or "a file is unreadable, or no room is left"
            is_there = os.path.isdir(shipped)  # noqa: PTH112 - it never raises
            cause = f"it cannot be copied to the temporary folder ({why})" if is_there else "no such folder"
            raise InputError(
                f"FOREWARN_KERNELS={shipped}: {cause}. Unset it, or name a readable folder that"
                " NUMBA_CACHE_DIR=FOLDER forewarn compile has filled"
            ) from None
