"""The pure core that `analyze`, `serve` and `worker` all run."""
