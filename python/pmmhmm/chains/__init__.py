"""How the hidden state moves: one interface, a matrix at a lag, and rates on a scheme."""
