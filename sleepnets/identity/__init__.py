"""What a result is known by: its config, its data and the user's code. No torch."""
