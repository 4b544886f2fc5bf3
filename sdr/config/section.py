"""What every part of a config has in common."""

from typing import NewType

from pydantic import BaseModel, ConfigDict

PluginName = NewType("PluginName", str)


class Section(BaseModel):
    """Immutable, with no unknown keys and no NaN. A field's docstring is its documentation."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )
