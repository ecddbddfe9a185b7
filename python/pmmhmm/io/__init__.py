"""Files and tables in: paths, a reader for each format, time columns and headings."""
