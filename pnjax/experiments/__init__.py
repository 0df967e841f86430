"""What a sweep runs: the contract, and one kind of link a file."""
