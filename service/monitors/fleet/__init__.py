"""The `fleet` monitor, and the report that `forewarn fleet` shares with it."""
