"""Sites of ladders: the hierarchy of dissipatons, and pseudomodes in their damping basis."""
