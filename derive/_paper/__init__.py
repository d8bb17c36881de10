"""The statements and experiments of the paper by Burachik, Caldwell and Kaya."""
