"""What the tests share: servers in memory, real processes, and other people's programs."""
