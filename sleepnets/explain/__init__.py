"""Explanations of a network's decisions."""
