"""The covariance of y, as a sum of terms: one kind of term a file."""
