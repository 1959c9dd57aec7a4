"""Configurations, workers and threads."""
