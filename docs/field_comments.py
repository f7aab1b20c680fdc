"""A Griffe extension for the API reference: a field's comment is its documentation."""

import griffe


class FieldComments(griffe.Extension):
    def on_class(self, *, cls, **_):
        """An attribute with no comment is dropped if the class's signature already shows it."""
        in_signature = {parameter.name for parameter in cls.parameters}
        for name, member in list(cls.members.items()):
            if member.is_alias or not member.is_attribute or member.docstring:
                continue
            if comment := "".join(member.lines[-1:]).partition("  # ")[2]:
                member.docstring = griffe.Docstring(comment, parent=member)
            elif name in in_signature:
                del cls.members[name]
