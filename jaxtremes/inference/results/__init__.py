"""What a fit holds and answers."""
