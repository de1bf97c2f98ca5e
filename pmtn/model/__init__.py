"""The system with its baths and drives, and the survey of its time dependence."""
