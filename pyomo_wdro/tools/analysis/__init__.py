"""Tables that come from solving copies of one model."""
