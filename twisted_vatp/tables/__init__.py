"""What a dialect is written with."""
