"""The default method for several objectives, and the watch for noise in them."""
