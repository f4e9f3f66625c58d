"""The work of `spectral` and `synthesize`: files in, figures and files out. The science is in `monitor.spectral`."""
