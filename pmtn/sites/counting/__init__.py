"""The sites of a bath whose heat or charge is counted."""
