"""The `warranty_rate` and `warranty_wearout` monitors, which share one ledger per product."""
