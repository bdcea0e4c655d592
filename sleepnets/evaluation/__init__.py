"""Metrics, intervals and sleep statistics."""
