"""Who may log in: accounts, tokens, and the throttle in front of them."""
