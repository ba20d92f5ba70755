"""The Forewarn service. What is public is the `forewarn` package and command, the topics, routes and metrics.

bytes -> events -> monitors (call detectors) -> findings -> alarms -> topic or SQLite -> web
"""
