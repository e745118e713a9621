ARG BUILDER_IMAGE=rust:1.95-slim-bookworm
ARG RUNTIME_IMAGE=scratch

FROM ${BUILDER_IMAGE} AS build
WORKDIR /src
ENV CARGO_HOME=/cache/cargo CARGO_TARGET_DIR=/cache/target

# Profile-guided optimisation makes Brolly faster, and compiles it twice. --build-arg PGO=false turns it off.
ARG PGO=true

# A layer that only a change to Cargo.toml or Cargo.lock rebuilds. With PGO, the dependencies are compiled with the
# profile, so this layer can only download them.
COPY Cargo.toml Cargo.lock ./
RUN mkdir -p src tests e2e/tests benches/training \
 && touch src/lib.rs src/main.rs tests/budgets.rs e2e/tests/main.rs benches/training/main.rs \
 && case "$PGO" in \
      true) cargo fetch --locked ;; \
      false) cargo build --release --locked --lib ;; \
      *) echo "PGO must be true or false" >&2 && exit 1 ;; \
    esac

COPY src src
COPY benches benches
RUN touch src/lib.rs \
 && if [ "$PGO" = true ]; then benches/pgo && mv target/pgo/brolly /brolly; \
    else cargo build --release --locked && mv /cache/target/release/brolly /brolly; fi

# The whole of the image: the binary, the libraries that it links, the CA roots and a /tmp.
RUN install -D /brolly /image/usr/local/bin/brolly \
 && ldd /image/usr/local/bin/brolly | grep -o '/[^ ]*' | xargs cp --parents --dereference --target-directory /image \
 && install -D -m 644 /etc/ssl/certs/ca-certificates.crt /image/etc/ssl/certs/ca-certificates.crt \
 && install -d -m 1777 /image/tmp

FROM ${RUNTIME_IMAGE}
COPY --from=build /image /
USER 65532:65532
EXPOSE 8080 8443 8443/udp 9090
ENTRYPOINT ["/usr/local/bin/brolly"]
CMD ["run"]
