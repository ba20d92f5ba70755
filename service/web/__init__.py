"""`serve`: HTTP intake, the API, metrics, and whatever needs a clock."""
