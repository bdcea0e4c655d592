"""Figures and pages, from plain arrays."""
