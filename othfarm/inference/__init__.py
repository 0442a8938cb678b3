"""Plans for toys, and their merged counts into results."""
