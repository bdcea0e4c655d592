"""What earlier releases stored and offered. The rest of the code knows only today's design.

Migrations take what an earlier release stored, and return its present form. Adapters keep released
methods working. ``tests/release`` checks both against the releases themselves.
"""
