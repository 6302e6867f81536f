"""Playing clients against a server under test, and writing down the history."""
