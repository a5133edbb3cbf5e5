"""Newton's method for the group lasso, with all that makes it fast. Start from `method`."""
