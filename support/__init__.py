"""Errors, caches, safe writes and external tools, shared by every other package."""
