"""Counting recordings, through the same channel code as a running monitor."""

from monitor.analysis.count import Analysis, analyze

__all__ = ["Analysis", "analyze"]
