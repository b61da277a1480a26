"""Normal, Student, Beta and stable probabilities, and samplers."""
