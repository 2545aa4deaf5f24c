"""Choosing the radius at which a model's promises hold on held-out rows."""
