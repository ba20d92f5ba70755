"""Stage 1: decide whether a reading counts, and put it in a bin of event time."""
