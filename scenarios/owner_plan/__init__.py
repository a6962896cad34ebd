"""One owner's plan for its next days under standing terms, and its notice to the neighbour."""
