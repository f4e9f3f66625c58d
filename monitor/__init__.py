"""Fatigue damage from a stream of stress."""
