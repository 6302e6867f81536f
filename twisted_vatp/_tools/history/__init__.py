"""What passed between clients and a server: as plain data, and read in a dialect."""
