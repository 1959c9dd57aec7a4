"""Lines, cells, separators and headers: what sample tables and designs in text have in common."""
