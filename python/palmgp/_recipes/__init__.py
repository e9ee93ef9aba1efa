"""How a model is made, grown and updated. Each recipe is a list of steps over one engine."""
