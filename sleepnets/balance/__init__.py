"""Methods against class imbalance. They touch training data only."""

from sleepnets.balance.gan import GAN
from sleepnets.balance.noise import Noise
from sleepnets.balance.weights import loss_weights

__all__ = ["GAN", "Noise", "loss_weights"]
