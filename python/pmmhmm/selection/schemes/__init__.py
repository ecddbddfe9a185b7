"""The steps of the search for levels and a scheme."""
