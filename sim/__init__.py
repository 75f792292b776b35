"""Runs a design on either engine."""
