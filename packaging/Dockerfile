# One image for the relay, the server and the client; see docs/containers.md. From the repository's root:
#   docker build -f packaging/Dockerfile -t tw .
#   docker run -d --name relay -p 443:8443 -p 443:8443/udp -v tw:/state tw relay --address relay.example.com
#   docker exec relay /tw create server office
FROM golang:1.26 AS build
WORKDIR /src
COPY . .
RUN make build && mkdir -m 700 /state

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/bin/tw /tw
COPY --from=build --chown=65532:65532 /state /state
USER 65532:65532
# The relay needs no privilege for 8443. Its codes name 443, unless --address has a port.
ENV PATH=/ TW_DIR=/state TW_LISTEN=:8443 TW_PUBLIC_PORT=443
VOLUME /state
EXPOSE 8443 8443/udp
HEALTHCHECK --interval=10s --timeout=10s --start-period=30s CMD ["/tw", "status"]
ENTRYPOINT ["/tw"]
CMD ["relay"]
