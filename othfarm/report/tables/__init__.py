"""Tables of yields and systematics: their numbers, and the ways to write them."""
