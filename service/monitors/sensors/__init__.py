"""The `drift` and `limit_forecast` monitors, which share one state per asset and sensor."""
