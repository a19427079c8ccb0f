"""How one kind of message holds its ticks."""

from dataclasses import dataclass, replace

from rangerisk_connectors.readers.ticks.paths import Route, spelled

Places = tuple[Route, ...]  # the first that holds a value counts
PLAIN = "plain ticks"


@dataclass(frozen=True)
class Form:
    title: str
    fields: tuple[tuple[str, Places], ...]
    # A message is surely of this form if it has these values, something at each mark, and the needed fields.
    when: tuple[tuple[Route, frozenset[str]], ...] = ()
    marks: tuple[Places, ...] = ()
    needs: tuple[str, ...] = ("symbol", "ts", "price")
    only: tuple[tuple[str, Places, frozenset[str]], ...] = ()  # the `[only]` setting, by entry
    mapped: tuple[tuple[str, Places], ...] = ()  # the `[fields]` setting
    cancels: bool = False
    key_first: bool = False  # a record's key is a surer symbol than the field that was found
    price_scale: float | None = None
    known: bool = False  # a listed layout, as opposed to one that was made out from names

    def inside(self, key: str) -> "Form":
        """The same form, for messages that come wrapped under this key."""

        def moved(places: Places) -> Places:
            return tuple((key, *route) for route in places)

        return replace(
            self,
            fields=tuple((name, moved(places)) for name, places in self.fields),
            when=tuple(((key, *route), values) for route, values in self.when),
            marks=tuple(map(moved, self.marks)),
            mapped=tuple((name, moved(places)) for name, places in self.mapped),
        )

    def paths(self) -> dict[str, list[str]]:
        return {name: list(dict.fromkeys(map(spelled, places))) for name, places in self.fields}
