"""Free ends, waypoints, a soft end, a drift and a weight, all as other rows q and targets r."""
