"""The cells of a table: splitting text or a workbook into them, and reading each."""
