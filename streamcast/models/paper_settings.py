"""Settings that only the source papers' models read."""

from pydantic import BaseModel


class PaperSettings(BaseModel):
    pass
