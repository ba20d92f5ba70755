"""What can become of a reading."""

ACCEPTED, LATE, HELD, REPEATED, CONFLICTING, TOO_LATE, BAD, FALSE, FROZEN, STOPPED, PAUSED = range(11)
NOT_NEXT = 15
"""It was not taken, because it is older than its sensor's latest or must wait its turn."""
FATE_BITS = 15
