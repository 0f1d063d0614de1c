"""How a design runs virtual trials."""

from abc import ABC, abstractmethod
from typing import Generic

from decision_engines.engine.contract import DesignT
from decision_engines.engine.population import Endings, Population


class Simulator(ABC, Generic[DesignT]):
    def __init__(self, design: DesignT) -> None:
        self.design = design

    @abstractmethod
    def run(self, population: Population) -> Endings:
        """Take a batch of trials to their ends, by the same rules that the design's engine uses."""
