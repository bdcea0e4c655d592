"""Between live objects and their descriptions in configs, checkpoints and weight files."""
