"""Weight files, and staging a recording with them."""
