"""One client for every dialect."""
