"""Systems of many sites: their operators and states, which are never dense."""
