"""One short reader for each format that is not a plain table. Each returns ``Events``."""
