"""The `failure_rate` monitor."""
