"""What an expert is: the contract, the kinds that the core fits, plugins and their registry."""
