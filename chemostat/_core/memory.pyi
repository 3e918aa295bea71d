from typing import final

@final
class Memory:
    def __init__(
        self, version: str | None = None, blocks: dict[object, object] | None = None
    ) -> None: ...
