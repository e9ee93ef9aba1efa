"""What each reading says: a working value and a variance, from its leave-one-out prediction."""
