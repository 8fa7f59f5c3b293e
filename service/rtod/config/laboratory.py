"""The keys of a unit file that describe its laboratory and its soft sensors."""

from typing import Annotated

from pydantic import Field, StrictBool, StrictInt, model_validator

from rtod.config.fields import Duration, InUnits, NotNegative, Number, Period, Section, Size, Text


class ResultSection(InUnits):
    sigma: Size | None = None
    min_sigma: NotNegative = 0.0
    log: StrictBool = False
    tag: Text | None = None
    source: Text | None = None
    delay: Duration | None = None
    time_tag: Text | None = None
    backdated: StrictBool = False
    required: StrictBool = True
    low: Number | None = None
    high: Number | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "ResultSection":
        if self.tag and (self.delay is None) == (self.time_tag is None):
            raise ValueError('A tag needs exactly one of "delay" and "time_tag", to say when the sample was taken.')
        if self.time_tag and not self.tag:
            raise ValueError('"time_tag" dates the values of a tag. Add "tag", or remove it and post the results.')
        if self.backdated and (self.delay is None or not self.tag):
            raise ValueError('"backdated" describes a tag that has a "delay". Add those, or remove it.')
        if self.sigma is None and (self.log or self.min_sigma):
            raise ValueError(
                'Without "sigma" a result is only shown, and not fitted. Add it, or remove the other keys.'
            )
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError(f"The alarms cross: low {self.low:g} is not below high {self.high:g}. Swap them.")
        return self


class LaboratorySection(Section):
    results: Annotated[dict[str, ResultSection], Field(min_length=1, max_length=200)]
    parameters: list[str] | None = None
    samples: Annotated[StrictInt, Field(ge=1, le=100)] = 7
    max_delay: Period = 86400.0
    max_age: Period = 7 * 86400.0
    drift: dict[str, Size] = {}


class SoftSensor(InUnits):
    tag: Text | None = None
    sigma_tag: Text | None = None
    valid_tag: Text | None = None
