"""The time loop, its accuracy control, and the calls that are built on them."""
