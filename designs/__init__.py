"""Designs: each binds one controller to one front end."""
