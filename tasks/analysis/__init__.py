"""The analysis of a loop's days, the same for every entrance. It knows no warehouse, session or report."""
