"""The first stage: files and live sources into the warehouse."""
