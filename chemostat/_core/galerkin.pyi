from typing import Any

MODES_PER_ELEMENT: int

class Block:
    def __init__(self, operators: Any, first: int) -> None: ...
