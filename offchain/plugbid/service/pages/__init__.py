"""The pages of a running garage: the operator's, and who may see which."""
