"""What every input passes: the error that refuses it, its plain form, and the limits on its size."""
