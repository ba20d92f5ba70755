"""Stage 1: put readings in order, decide whether each counts, and put it in a bin of event time."""
