"""What counting its heat asks of a bath, beyond what the state of the system does."""
