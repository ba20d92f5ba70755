"""The pages of `serve`, and the self-contained report."""
