"""The commands that need no flow."""
