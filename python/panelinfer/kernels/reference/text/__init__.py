"""Twin of the text scanner."""
