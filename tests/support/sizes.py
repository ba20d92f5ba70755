"""Simulations run at a fraction of their size in `make test`, and whole in `make calibrations`."""

import math
import os

IS_FULL = bool(os.environ.get("FULL_SIZE"))


def sized(count, share=0.2):
    """How many runs to make. The assertion on them is the same at either size."""
    return count if IS_FULL else math.ceil(share * count)
