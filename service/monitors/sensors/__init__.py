"""The `drift` and `limit_forecast` monitors, which share one state for each group of an asset's sensors."""
