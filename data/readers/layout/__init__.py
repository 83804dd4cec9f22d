"""Where a sheet's tables lie, and what their rows and columns hold."""
