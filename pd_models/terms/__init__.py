"""The pieces of equations. Each learns from the rows, defines, predicts and describes."""
