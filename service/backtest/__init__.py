"""Holding cases against the failures that really happened. It is the same for files and for the live plant."""
