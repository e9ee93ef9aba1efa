"""What only the files and pickles of earlier versions need."""
