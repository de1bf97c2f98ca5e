"""C(t) as a sum of exponentials, and the fits that find one."""
