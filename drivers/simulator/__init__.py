"""The simulator as a source, and as a device on a pseudo-terminal or a broker."""
