"""``vatp check``: scenarios make a history, the judges read it, and each check gets a result."""
