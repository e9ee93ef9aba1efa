"""Adds experts where a model fits worst."""
