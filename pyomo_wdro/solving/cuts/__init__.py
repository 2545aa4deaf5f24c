"""Cut management: which rows join the master, and in what form."""
