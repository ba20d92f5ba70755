"""Monitors turn one series' events into findings, by calling detectors."""
