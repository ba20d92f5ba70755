"""Alarms to other systems: routing into a durable outbox per target, and emptying each in order."""
