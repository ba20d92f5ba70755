"""What goes out: findings become the transitions of alarm episodes."""
