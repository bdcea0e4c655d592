# Build from the root of the repository; docs/cluster.md has the commands.
#
# The default wheel of PyTorch for Linux brings its own CUDA libraries, so the GPU image needs no
# CUDA base. The host supplies the driver.
ARG BASE_IMAGE=python:3.12-slim-bookworm

FROM ${BASE_IMAGE} AS build
ENV PATH=/opt/venv/bin:$PATH
RUN python -m venv /opt/venv
WORKDIR /source
COPY docker/torch.txt ./

# PyTorch has a layer of its own, so that a change of the source does not download it again.
FROM build AS build-cuda
ARG TORCH_INDEX=""
RUN pip install --no-cache-dir ${TORCH_INDEX:+--index-url "$TORCH_INDEX"} --requirement torch.txt
COPY . .
RUN pip install --no-cache-dir .

FROM build AS build-cpu
ARG TORCH_INDEX
RUN pip install --no-cache-dir --requirement torch.txt \
    --index-url "${TORCH_INDEX:?set this build argument to the index of the CPU wheels of PyTorch}"
COPY . .
RUN pip install --no-cache-dir .

# `docker run --user` may name any user, who needs a name and a home folder that they can write.
# Apptainer puts the user's own home in its place.
FROM ${BASE_IMAGE} AS runtime
# --model.compile builds its kernels while it runs.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install --yes --no-install-recommends g++ \
    && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 1000 sleepnets && install -d -m 1777 /runs /home/sleepnets /home/sleepnets/.cache
ENV PATH=/opt/venv/bin:$PATH HOME=/home/sleepnets LOGNAME=sleepnets PYTHONUNBUFFERED=1
COPY sleepnets/sweeps/experiments/*.yaml experiments/starter.yaml /experiments/
USER 1000:1000
WORKDIR /runs
ENTRYPOINT ["sleepnets"]
CMD ["--help"]

FROM runtime AS cpu
COPY --from=build-cpu /opt/venv /opt/venv

FROM runtime AS cuda
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
COPY --from=build-cuda /opt/venv /opt/venv
