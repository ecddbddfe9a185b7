"""The second engine: the data in shards on the workers of a Dask cluster."""
