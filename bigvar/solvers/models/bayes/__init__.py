"""The posterior behind `auto`, with the Gram matrix and without it."""
