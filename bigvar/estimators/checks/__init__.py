"""Checks of what the estimators assume, and the warnings that come of them."""
