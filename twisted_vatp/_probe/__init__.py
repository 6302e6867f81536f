"""What check, fuzz and the testing tools share."""
