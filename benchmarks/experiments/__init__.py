"""The experiments of Belbasi, Selvi and Wiesemann. Each module has `jobs`, `run` and `report`."""
