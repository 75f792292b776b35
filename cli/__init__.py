"""The `undrift` command."""
