"""What users call: arguments, their checks, and the errors that name them."""
