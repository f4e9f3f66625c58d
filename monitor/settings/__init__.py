"""The configuration file: one table a module, and the loader that joins them."""
