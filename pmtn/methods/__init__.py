"""Small steppers behind one interface."""
