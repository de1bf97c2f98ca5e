"""A bath's whole hierarchy reduced to the few states that the system can both reach and read."""
