"""The modes that stand for an expansion: dissipatons and pseudomodes."""
