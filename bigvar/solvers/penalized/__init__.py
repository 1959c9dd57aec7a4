"""Penalties, working sets, paths and tuning."""
