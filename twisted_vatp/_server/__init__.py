"""The server: connections, their sessions, and the broadcaster that they share."""
