"""The values that options take. The command line lists them before it has loaded NumPy."""

KERNELS = ("auto", "gaussian", "matern12", "matern32", "matern52", "matern72", "wendland")
RECIPES = ("auto", "paper")
WARPS = ("log", "sqrt", "auto")
