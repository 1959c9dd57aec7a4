"""A covariate with many categories, held as a label a row and not as indicator columns."""
