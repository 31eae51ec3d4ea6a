"""What a search takes as given: the order, the dead times and the hold."""
