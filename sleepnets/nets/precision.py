"""Choosing the precision that the hardware runs fastest."""

import torch


def half_precision(device_type: str) -> torch.dtype | None:
    """Return the 16-bit type that this kind of device computes natively, if there is one."""
    if device_type == "cuda":
        major = torch.cuda.get_device_capability()[0]
        return torch.bfloat16 if major >= 8 else torch.float16 if major == 7 else None
    # Emulated bfloat16 is slower than float32, so only native instructions count.
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", None)
    return torch.bfloat16 if device_type == "cpu" and native and native() else None
