"""Settings and monitor rules, from one TOML file."""
