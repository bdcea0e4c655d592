"""Hypnograms that are lists or tables: plain text, CSV, workbooks, JSON and their dialects."""
