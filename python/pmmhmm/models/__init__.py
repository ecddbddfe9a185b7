"""The models, thin over `analysis`, and their files."""
