"""Reading tables from files as people save them.

`_table.load` runs the steps in order:

1. `_source` opens and unpacks the file, and tells its format.
2. `_delimited`, `_workbook` or `_parquet` presents it as a `Sheet`, and `_layout` finds the header in its first rows.
3. `_types` decides from those rows which columns pyarrow may convert, and `_cells` parses the whole file.
4. `_totals` finds the rows that add up other rows.
5. `_types` converts each remaining column of text, with `_numbers`, `_dates` and `_labels`.

Whatever a step leaves out or reinterprets goes into one `ReadingReport`, which becomes one warning.
"""
