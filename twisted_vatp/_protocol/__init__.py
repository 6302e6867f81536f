"""What is said and how it is framed, with no socket and no reactor."""
