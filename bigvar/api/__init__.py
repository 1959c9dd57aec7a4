"""The public functions: checking what comes in, and naming what goes out."""
