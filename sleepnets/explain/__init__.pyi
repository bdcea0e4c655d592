from .explanation import Explanation as Explanation
from .function import relevance as relevance

__all__: list[str]
