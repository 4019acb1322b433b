"""Training the models of the coefficient file."""
