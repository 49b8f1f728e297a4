"""The text and notebook forms of a result."""

import html


class Summarised:
    def _summary(self) -> list[tuple[str, str]]:
        """Each line's name and text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self._summary()
        width = max(len(name) for name, _ in rows)
        return "\n".join(f"{name:{width}}  {text}" for name, text in rows)

    def _repr_html_(self) -> str:
        cells = (f"<tr><th>{html.escape(name)}</th><td>{html.escape(text)}</td></tr>" for name, text in self._summary())
        return f"<table>{''.join(cells)}</table>"
