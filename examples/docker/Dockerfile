# Compiles a shader crate and exports its SPIR-V. From the project's root:
#   npm pack
#   docker build --file examples/docker/Dockerfile --output examples/hello/shaders .
FROM rust:1-bookworm AS rust

# This image has git and the C++ compiler that SPIRV-Tools need.
FROM node:22-bookworm AS build
ENV RUSTUP_HOME=/usr/local/rustup CARGO_HOME=/usr/local/cargo PATH=/usr/local/cargo/bin:$PATH
COPY --from=rust /usr/local/rustup /usr/local/rustup
COPY --from=rust /usr/local/cargo /usr/local/cargo
COPY rgpu-toolchain-*.tgz /tmp/rgpu-toolchain.tgz
RUN npm install --global /tmp/rgpu-toolchain.tgz

# The backend's layer. It sees no shader source, so an edit there does not rebuild it.
ARG CRATE=examples/hello
WORKDIR /shader
COPY $CRATE/Cargo.toml $CRATE/Cargo.lock ./
RUN rgpu-toolchain install --yes --target spirv-unknown-vulkan1.2 && rgpu-toolchain prune

COPY $CRATE/src src
# The manifest's paths start at the crate, so this is where the files must go there too.
RUN rgpu-toolchain build --output-dir shaders

FROM scratch
COPY --from=build /shader/shaders /
