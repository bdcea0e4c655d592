"""``python -m sleepnets``, as ``torchrun -m`` needs."""

from sleepnets.cli import run

if __name__ == "__main__":
    run()
