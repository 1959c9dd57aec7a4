"""Fitting the covariates, and the memory that they take."""
