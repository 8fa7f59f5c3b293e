"""The keys of a unit file's `[model]` table."""

from typing import Any, Literal

from pydantic import field_validator, model_validator

from rtod.config.fields import (
    Bound,
    Bounded,
    Number,
    Positive,
    Section,
    Text,
)


class Input(Bounded):
    guess: Number | None = None
    scale: Positive | None = None
    unit: str | None = None


class Variable(Input):
    transform: Literal["linear", "log", "logit"] = "linear"


class Parameter(Bounded):
    value: Number
    scale: Positive | None = None
    unit: str | None = None

    @classmethod
    def expand(cls, data: Any) -> Any:
        return data if isinstance(data, dict) else {"value": data}


class Expression(Section):
    formula: str
    unit: str = ""

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"formula": data} if isinstance(data, str) else data


class ModelSection(Section):
    use: Text | None = None
    options: dict[str, Any] = {}
    tables: dict[str, Text] = {}
    equations: dict[str, str] = {}
    time_unit: Literal["s", "min", "h", "d"] | None = None
    inputs: dict[str, Input] = {}
    variables: dict[str, Variable] = {}
    parameters: dict[str, Parameter] = {}
    expressions: dict[str, Expression] = {}
    fitted: dict[str, tuple[Bound, Bound]] = {}

    @field_validator("equations", mode="before")
    @classmethod
    def _name_by_text(cls, equations: Any) -> Any:
        if isinstance(equations, dict):
            return equations
        if not isinstance(equations, list) or not all(isinstance(text, str) for text in equations):
            raise ValueError('It should be a list of texts, as in ["total = a + b"], or a table of named ones.')
        named: dict[str, str] = {}
        for position, text in enumerate(equations, 1):
            named[f"{text} (equation {position})" if text in named else text] = text
        return named

    @model_validator(mode="after")
    def _one_source(self) -> "ModelSection":
        if self.use and (self.equations or self.time_unit):
            raise ValueError('"use" brings its own equations and time unit. Remove those keys, or remove "use".')
        if (self.options or self.tables) and not self.use:
            raise ValueError('"options" and "tables" go to the model that "use" names. Add "use", or remove them.')
        if both := self.options.keys() & self.tables.keys():
            raise ValueError(f'"{min(both)}" is both an option and a table. Remove one.')
        return self
