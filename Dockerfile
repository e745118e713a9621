ARG BUILDER_IMAGE=rust:1.95-slim-bookworm
ARG RUNTIME_IMAGE=scratch

FROM ${BUILDER_IMAGE} AS build
WORKDIR /src
ENV CARGO_HOME=/cache/cargo CARGO_TARGET_DIR=/cache/target

# The dependencies alone, in a layer that only a change to Cargo.toml or Cargo.lock rebuilds.
COPY Cargo.toml Cargo.lock ./
RUN mkdir -p src tests e2e/tests && touch src/lib.rs tests/budgets.rs e2e/tests/main.rs \
 && cargo build --release --locked --lib

COPY src src
RUN touch src/lib.rs && cargo build --release --locked --bin brolly

# The whole of the image: the binary, the libraries that it links, the CA roots and a /tmp.
RUN install -D /cache/target/release/brolly /image/usr/local/bin/brolly \
 && ldd /image/usr/local/bin/brolly | grep -o '/[^ ]*' | xargs cp --parents --dereference --target-directory /image \
 && install -D -m 644 /etc/ssl/certs/ca-certificates.crt /image/etc/ssl/certs/ca-certificates.crt \
 && install -d -m 1777 /image/tmp

FROM ${RUNTIME_IMAGE}
COPY --from=build /image /
USER 65532:65532
EXPOSE 8080 8443 9090
ENTRYPOINT ["/usr/local/bin/brolly"]
CMD ["run"]
