"""What work orders add up to: each asset's cost, downtime and failures, by mode, and in the next quarter."""
