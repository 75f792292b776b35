"""Recordings in and out, capture and reports."""
