"""What is measured on a joint state."""
