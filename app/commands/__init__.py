"""One module for each command. They import the numerical code only when they run."""
