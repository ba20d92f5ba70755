"""Stage 4: episodes, repairs and the time to a limit."""
