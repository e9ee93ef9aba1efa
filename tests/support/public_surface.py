"""Lists what is public in the installed palmgp. `python public_surface.py` prints the list."""

import inspect

import palmgp
from palmgp._cli.commands import palmgp as command_line

MODULES = ["baselines", "datasets", "distributed", "kernels", "metrics", "plot", "testing"]


def arguments(path, function):
    """A line for each, with its default, and its position if it can be given by position."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        where = "" if argument.kind is argument.KEYWORD_ONLY else f"{place}: "
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        if argument.name != "self":
            yield f"{path}({where}{argument.name}{default})"


def members(path, value):
    yield path
    if callable(value) and not path.endswith("TiledModel"):
        yield from arguments(path, value)
    for name in dir(value) if inspect.isclass(value) else ():
        owner = next(base for base in value.__mro__ if name in vars(base))
        # scikit-learn generates the methods that end in _request.
        if owner.__module__.startswith("palmgp") and name[0] != "_" and "_request" not in name:
            yield from members(f"{path}.{name}", getattr(value, name))


def flags():
    for name, command in [("", command_line), *command_line.commands.items()]:
        path = f"$ palmgp {name}".strip()
        yield path
        for parameter in command.params:
            for spelling in parameter.opts:
                yield f"{path} {spelling}"
                for choice in getattr(parameter.type, "choices", ()):
                    yield f"{path} {spelling} {choice}"


def lines():
    found = set(flags())
    for module in [palmgp, *(getattr(palmgp, name) for name in MODULES)]:
        for name in module.__all__:
            found.update(members(f"{module.__name__}.{name}", getattr(module, name)))
    return sorted(found)


if __name__ == "__main__":
    print(*lines(), sep="\n")
