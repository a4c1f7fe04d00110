"""What a scan is given: grids, point lists, ties, starts and tolerances."""
