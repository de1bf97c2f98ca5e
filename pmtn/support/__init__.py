"""What every stage uses: types, checks, warnings, progress and processes. Nothing here knows of baths."""
