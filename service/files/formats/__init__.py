"""Bytes, or a table in memory, to batches of named columns. Nothing here knows what a column means."""
