"""A machine's memory as bytes, and what earlier releases stored."""
