from .engine import Engine

class BirthDeathEngine(Engine):
    def add(self, time: float, strain: int, count: int) -> None: ...
