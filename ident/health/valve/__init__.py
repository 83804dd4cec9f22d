"""The tests of whether the valve follows OP."""
