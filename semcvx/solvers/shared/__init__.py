"""What every hand-written solver starts from: the matrices, the loss on them, and their size."""
