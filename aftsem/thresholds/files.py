"""Thresholds for the warnings given while a file is read."""

# Conventions, not derived. A few cells beyond this many empty rows or columns of a sheet are taken
# for accidental entries: they are left out of the table, with a warning. More cells are kept.
STRAY_CELL_ROW_GAP = 1000
STRAY_CELL_COLUMN_GAP = 100
MOST_STRAY_CELLS = 3
