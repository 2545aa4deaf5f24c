"""The algorithms that solve a host by one route."""
