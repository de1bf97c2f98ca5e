"""From modes to the sites of a network."""
