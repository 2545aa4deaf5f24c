"""Reading tables from files as people save them: bytes, text, a grid of cells, then typed columns."""
