"""The public surface as plain data. ``python surface.py`` prints that of the installed release."""

import inspect
import json

import sparsekron as sk
from sparsekron.cli import cli


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_objects():
    found = {name: getattr(sk, name) for name in sk.__all__}
    for module in ("export", "plot"):
        home = getattr(sk, module)
        found |= {f"{module}.{name}": getattr(home, name) for name in home.__all__}
    for name, value in list(found.items()):
        if inspect.isclass(value) and not issubclass(value, Exception):
            members = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
            found |= {f"{name}.{m}": getattr(value, m, None) for m in members if m[0] != "_"}
    return found


def has_signature(value):
    return callable(value) and not (inspect.isclass(value) and issubclass(value, Exception))


def surface():
    names = {
        name: _parameters(value) if has_signature(value) else []
        for name, value in sorted(public_objects().items())
    }
    flags = {
        f"{name} {flag}": repr(parameter.to_info_dict()["default"])
        for name, command in cli.commands.items()
        for parameter in command.params
        for flag in parameter.opts
    }
    return {"names": names, "flags": flags}


if __name__ == "__main__":
    sections = (
        f'"{title}": {{\n' + ",\n".join(json.dumps({k: v})[1:-1] for k, v in rows.items()) + "\n}"
        for title, rows in surface().items()
    )
    print("{" + ",\n".join(sections) + "}")
