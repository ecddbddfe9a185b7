"""Functions from arrays to arrays: spectra, PCCA+, passage times, fluxes and observables."""
