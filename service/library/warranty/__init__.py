"""Ranking the products in warranty files."""
