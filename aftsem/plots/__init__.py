"""Drawing from plain data. matplotlib is imported when the first plot is made."""
