"""The `drift`, `limit_forecast` and `sensor_fault` monitors, which share a state for each group of sensors."""
