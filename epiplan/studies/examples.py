"""`examples`: the built-in scenarios."""

from dataclasses import dataclass
from typing import Any

from epiplan.output.content import Content
from epiplan.output.result import Result
from epiplan.scenario.document import example_names, example_text


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Examples(Result):
    """`examples` describes each built-in scenario by name. If one was asked for, `text` is its file."""

    examples: dict[str, str]
    text: str | None = None

    @property
    def summary(self) -> str:
        return "Use a name wherever a scenario is asked for, or print one to edit: epiplan examples NAME > my.toml"

    def _facts(self) -> dict[str, Any]:
        return {"examples": self.examples, "text": self.text}

    def _content(self) -> Content:
        return Content(tables={"examples": {"name": list(self.examples), "about": list(self.examples.values())}})

    def __str__(self) -> str:
        return self.text.rstrip() if self.text else super().__str__()

    def __rich_console__(self, console: Any, options: Any) -> Any:
        if self.text:
            return iter([console.render_str(self.text.rstrip(), markup=False, highlight=False, emoji=False)])
        return super().__rich_console__(console, options)


def examples(name: str | None = None) -> Examples:
    """List the built-in scenarios, or get the text of one to edit."""
    texts = {name: example_text(name) for name in ([name] if name else example_names())}
    described = {name: text.partition("\n")[0].removeprefix("# ") for name, text in texts.items()}
    return Examples(examples=described, text=texts[name] if name else None)
