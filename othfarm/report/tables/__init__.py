"""Tables of yields and systematics: their numbers in `content`, and one module for each way to write them."""
