"""The method of `wnv train`."""
