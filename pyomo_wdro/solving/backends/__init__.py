"""One small adapter per solver."""
