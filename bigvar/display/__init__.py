"""Numbers and tables as people see them, in a notebook or on a page."""
