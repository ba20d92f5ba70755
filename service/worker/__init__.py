"""The Kafka stream processor: the only package that imports Faust. docs/guarantees.md explains it."""
