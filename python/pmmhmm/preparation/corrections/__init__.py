"""The flaws of single-molecule recordings: how each is recognised, and how it is removed."""
