"""Kafka outside the worker, through kafka-python: topics, publishing, and following the alerts."""
