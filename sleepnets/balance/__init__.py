"""Methods against class imbalance. They touch training data only."""

from sleepnets.balance.focal import FocalLoss
from sleepnets.balance.gan import GAN
from sleepnets.balance.noise import Noise
from sleepnets.balance.weights import loss_weights

__all__ = ["GAN", "FocalLoss", "Noise", "loss_weights"]
