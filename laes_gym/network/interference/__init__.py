"""Which links may send together, and how the heaviest such set is found."""
