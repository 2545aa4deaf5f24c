"""Finding good points of an integer host before any tree is searched."""
