"""Stage 2: work out what the sensor should read, from load, ambient, the clock and its neighbours."""
