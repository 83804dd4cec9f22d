"""The settings that a loop runs, from SP, PV and OP."""
