"""What `reml` makes of its terms: groups of columns, labels of rows, shares and the liability."""
