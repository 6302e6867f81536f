"""What a server reports on and drives: the simulation, or another server."""
