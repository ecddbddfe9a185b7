"""The Rust kernel behind plain arrays: counts, passes over the data, and decoding."""
