"""The SQLite database of `serve`."""
