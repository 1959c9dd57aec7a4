"""Reaching files, local or remote, and writing them whole. Nothing here knows what they mean."""
