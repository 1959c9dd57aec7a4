"""Solving with a covariance and taking its traces: by Gram matrices, or by Krylov steps."""
