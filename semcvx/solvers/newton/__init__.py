"""Newton's method for the group lasso, with what makes it fast. Read `method` first."""
