"""The Forewarn service. Its public surface is the command, the topics, the HTTP API and the metrics.

bytes -> events -> monitors (call detectors) -> findings -> alarms -> topic or SQLite -> web
"""
