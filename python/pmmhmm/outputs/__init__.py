"""What a hidden state looks like: one interface, and a file for each family."""
