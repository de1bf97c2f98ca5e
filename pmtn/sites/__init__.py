"""From modes to the sites of a network. Importing a type of modes registers its sites with `layout.sites_of`."""

from pmtn.sites import dissipatons, leads, pseudomodes, reduced
from pmtn.sites.counting import shifted

__all__ = ["dissipatons", "leads", "pseudomodes", "reduced", "shifted"]
