"""Sample tables: reading them, their ids and roles, joining them to X, and writing them."""
