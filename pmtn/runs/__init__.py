"""A run as plain data: what was asked for, what was chosen, and how far it has come."""
