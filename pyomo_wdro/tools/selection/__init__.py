"""Choosing a radius, a metric and a penalty on held-out rows."""
