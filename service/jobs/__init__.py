"""What `serve` does apart from answering requests: by the clock, for classes, and for files that are loaded."""
