"""Bytes in, blocks of samples out. Nothing here knows of fatigue."""
