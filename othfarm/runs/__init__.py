"""A request carried out: inference on the farm, kept in a file."""
