"""A reader for each file format. Each gives `Recording`s and says how it understood the file."""
