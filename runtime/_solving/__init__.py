"""The public functions: check the arguments, choose a method, and build the Result."""
