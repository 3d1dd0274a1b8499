"""From a file or a frame to a table, and from a table to the parts of a panel."""
