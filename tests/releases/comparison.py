"""What a later surface has lost of an earlier one. Additions are not losses."""

import math

_LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
_RESTRICTIONS = ("pattern", "format", "multipleOf", "uniqueItems")
_INNER = ("items", "additionalProperties", "propertyNames")


def losses(old, new):
    """One line for each."""
    found = []
    for side in ("takes", "gives"):
        comparison = _Comparison(old["schemas"], new["schemas"], is_sent=side == "takes")
        for name, schema in old[side].items():
            found += comparison.of(name, schema, new[side][name]) if name in new[side] else [f"{name}: gone"]
    return found


class _Comparison:
    def __init__(self, old_schemas, new_schemas, is_sent):
        self._old_schemas, self._new_schemas, self._is_sent = old_schemas, new_schemas, is_sent

    def of(self, where, old, new, within=frozenset()):
        """Each form that the old schema allows needs a form of the new one that has lost nothing of it."""
        if (id(old), id(new)) in within:  # a schema that contains itself
            return []
        within |= {(id(old), id(new))}
        found, forms = [], _forms(new, self._new_schemas)
        for was in _forms(old, self._old_schemas):
            place = where + "".join(f"[{tag}]" for tag in _tags(was).values())
            tries = [list(self._of_form(place, was, now, within)) for now in forms if _is_like(was, now)]
            what = repr(was["const"]) if "const" in was else was.get("type", "any value")
            found += min(tries, key=len, default=[f"{place}: no longer allows {what}"])
        return list(dict.fromkeys(found))

    def _of_form(self, where, old, new, within):
        for name, field in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                yield from self.of(f"{where} > {name}", field, new["properties"][name], within)
            else:
                yield f"{where} > {name}: gone"
        for key in _INNER:
            if self._is_sent or (old.get(key) and key in new):
                yield from self.of(f"{where} > {key}", old.get(key, True), new.get(key, True), within)
        for index, (was, now) in enumerate(zip(old.get("prefixItems", []), new.get("prefixItems", []), strict=False)):
            yield from self.of(f"{where} > {index}", was, now, within)
        if self._is_sent:
            yield from (f"{where}{problem}" for problem in _demands(old, new))


def _demands(old, new):
    """What a caller must now do differently."""
    for name in new.get("required", []):
        if name not in old.get("required", []):
            yield f" > {name}: now required"
    changed = ["default"] if "default" in old and new.get("default") != old["default"] else []
    if "const" not in old:
        changed += [key for key in _RESTRICTIONS if key in new and new[key] != old.get(key)]
    for keys, sign in ((_LOWER, 1), (_UPPER, -1)):
        changed += [key for key in keys if key in new and sign * new[key] > _bound(old, key, sign)]
    for key in changed:
        yield f": {key} was {old.get(key)!r}, and is {new.get(key)!r}"


def _bound(schema, key, sign):
    """Signed so that a greater one is tighter. An exclusive bound may become the inclusive one."""
    value = schema.get(key, schema.get(f"exclusive{key.capitalize()}"))
    return -math.inf if value is None else sign * value


def _forms(schema, schemas):
    """A schema's alternatives, with references followed, and one for each value of an enum."""
    if isinstance(schema, bool):
        return [{}] if schema else []
    rest = {key: value for key, value in schema.items() if key not in ("$ref", "anyOf", "oneOf", "enum")}
    if "$ref" in schema:
        inner = [schemas[schema["$ref"]]]
    elif "enum" in schema:
        inner = [{"const": value} for value in schema["enum"]]
    elif not (inner := schema.get("anyOf") or schema.get("oneOf")):
        return [schema]
    return [form | rest for each in inner for form in _forms(each, schemas)]


def _tags(form):
    """The fixed fields that tell the members of a union apart."""
    return {name: field["const"] for name, field in form.get("properties", {}).items() if "const" in field}


def _is_like(old, new):
    types = (old.get("type"), None, *(["number"] if old.get("type") == "integer" else []))
    return (
        new.get("type") in types
        and ("const" not in new or ("const" in old and old["const"] == new["const"]))
        and all(_tags(new).get(name, tag) == tag for name, tag in _tags(old).items())
    )
