"""Run folders, training, testing and cross-validation."""
