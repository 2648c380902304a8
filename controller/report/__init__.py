"""Showing a stored result to people."""
