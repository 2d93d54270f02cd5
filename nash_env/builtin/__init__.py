"""The built-in games beside the paper's, one to a file. `catalogue` names them."""
