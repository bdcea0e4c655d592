"""Layer-wise relevance propagation, and other looks inside a network."""

import lazy_loader

from sleepnets.explain.lazy_import import defer_submodules

defer_submodules("zennit")

# The stub lists the exports. They load on first use, so that light commands never load torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
