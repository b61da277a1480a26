"""How each ``margins=`` takes the columns to the exponential scale."""
